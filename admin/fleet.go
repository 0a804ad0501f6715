package admin

import (
	"context"
	"fmt"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/clienthandle"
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
	first := e.Faults[0]
	const format = "%d of the clients cannot be added; the one at index %d: %s"
	return fmt.Sprintf(format, len(e.Faults), first.Index, first.Problem)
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
	fleet := make([]fleetMember, len(clients))
	credentials := make([]Credentials, len(clients))
	for i, client := range clients {
		drawn := &core.Client{ID: client.ID, Auth: authOf(client)}
		credentials[i] = drawCredentials(drawn)
		fleet[i] = fleetMember{Client: client, SecretHash: drawn.SecretHash[:], PSK: drawn.PSK}
	}
	if err := deliver(credentials); err != nil {
		return err
	}
	return importFaults(importClients.call(ctx, a, fleet))
}

// A fleetMember is a registration whose secrets the importing process has drawn.
type fleetMember struct {
	Client
	SecretHash []byte `json:"secret_sha256"`
	PSK        []byte `json:"psk"`
}

func describeFleet(fleet []fleetMember) string { return fmt.Sprint(len(fleet), " clients") }

func importFaults(faults []ImportFault, err error) error {
	if err != nil || len(faults) == 0 {
		return err
	}
	return &ImportError{Faults: faults}
}

func (s *service) checkClients(ctx context.Context, wanted []Client) ([]ImportFault, error) {
	var faults []ImportFault
	listed := make(map[string]string, len(wanted)) // the IDs by their handles
	for i, registration := range wanted {
		if err := s.checkNewClient(ctx, registration, listed); err != nil {
			faults = append(faults, ImportFault{Index: i, Problem: err.Error()})
		}
		listed[clienthandle.Of(registration.ID)] = registration.ID
	}
	return faults, ctx.Err()
}

func (s *service) checkNewClient(ctx context.Context, registration Client, listed map[string]string) error {
	if _, err := s.newClient(ctx, registration); err != nil {
		return err
	}
	earlier, isListed := listed[clienthandle.Of(registration.ID)]
	if earlier == registration.ID {
		return fmt.Errorf("client %q is listed twice", registration.ID)
	}
	if isListed {
		return fmt.Errorf("%q needs another ID: it would have the same handle as %q", registration.ID, earlier)
	}
	return s.Store.CheckNameFree(ctx, registration.ID)
}

func (s *service) importClients(ctx context.Context, fleet []fleetMember) ([]ImportFault, error) {
	clients := make([]*core.Client, len(fleet))
	for i, member := range fleet {
		client, err := s.newClient(ctx, member.Client)
		if err != nil {
			return []ImportFault{{Index: i, Problem: err.Error()}}, nil //nolint:nilerr // it is the answer
		}
		copy(client.SecretHash[:], member.SecretHash)
		client.PSK = member.PSK
		clients[i] = client
	}
	return nil, s.Store.AddClients(ctx, clients...)
}
