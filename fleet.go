package edgeauth

import (
	"context"
	"fmt"

	"github.com/edgeauth/edgeauth/core"
)

// An ImportError lists the clients that are at fault. None of the others has been added.
type ImportError struct {
	Faults []ImportFault `json:"faults"`
}

// An ImportFault is what is wrong with the client at Index.
type ImportFault struct {
	Index   int    `json:"index"`
	Problem string `json:"problem"`
}

func (e *ImportError) Error() string {
	return fmt.Sprintf("%d of the clients cannot be added; the one at index %d: %s", len(e.Faults), e.Faults[0].Index, e.Faults[0].Problem)
}

// CheckClients says, as an *ImportError, why ImportClients would refuse. It changes nothing.
func (a *Admin) CheckClients(ctx context.Context, clients []Client) error {
	return importFaults(checkClients.call(ctx, a, clients))
}

// ImportClients adds all of the clients, in one write, or none. Before that
// write, deliver must put their credentials somewhere safe; if it fails, none is added.
func (a *Admin) ImportClients(ctx context.Context, clients []Client, deliver func([]Credentials) error) error {
	if err := a.CheckClients(ctx, clients); err != nil {
		return err
	}
	fleet, credentials := make([]fleetMember, len(clients)), make([]Credentials, len(clients))
	for i, client := range clients {
		drawn := &core.Client{ID: client.ID, Auth: authOf(client)}
		credentials[i] = giveSecrets(drawn)
		fleet[i] = fleetMember{client, drawn.SecretHash[:], drawn.PSK}
	}
	if err := deliver(credentials); err != nil {
		return err
	}
	return importFaults(importClients.call(ctx, a, fleet))
}

type fleetMember struct {
	Client
	SecretHash []byte `json:"secret_sha256"`
	PSK        []byte `json:"psk"`
}

func importFaults(faults []ImportFault, err error) error {
	if err == nil && len(faults) > 0 {
		return &ImportError{faults}
	}
	return err
}

func (f *directory) checkClients(ctx context.Context, wanted []Client) (faults []ImportFault, _ error) {
	seen := make(map[string]bool, len(wanted))
	for i, registration := range wanted {
		_, err := f.newClient(ctx, registration)
		if err == nil && seen[registration.ID] {
			err = fmt.Errorf("client %q is listed twice", registration.ID)
		} else if err == nil {
			err = f.store.CheckNameFree(registration.ID)
		}
		if seen[registration.ID] = true; err != nil {
			faults = append(faults, ImportFault{i, err.Error()})
		}
	}
	return faults, ctx.Err()
}

func (f *directory) importClients(ctx context.Context, fleet []fleetMember) ([]ImportFault, error) {
	clients := make([]*core.Client, len(fleet))
	for i, member := range fleet {
		client, err := f.newClient(ctx, member.Client)
		if err != nil {
			return []ImportFault{{i, err.Error()}}, nil //nolint:nilerr // it is the answer
		}
		copy(client.SecretHash[:], member.SecretHash)
		client.PSK, clients[i] = member.PSK, client
	}
	return nil, f.store.AddClients(ctx, clients...)
}
