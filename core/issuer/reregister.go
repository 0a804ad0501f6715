package issuer

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// This file follows RFC 7592 §2.

// ReadRegistration implements core.Registrar.
func (i *Issuer) ReadRegistration(ctx context.Context, clientID, token string) (*core.Client, error) {
	if token == "" {
		return nil, core.Refuse(core.InvalidToken, "send the registration access token as Bearer").Because(core.NoToken)
	}
	client, err := i.config.Clients.Client(ctx, clientID)
	if err != nil {
		return nil, refuseIfNotFound(err)
	}
	if client.Registration == nil || !client.Registration.TokenHash.Matches(token) {
		return nil, errWrongRegistrationToken()
	}
	return client, nil
}

func errWrongRegistrationToken() error {
	return core.Refuse(core.InvalidToken, "the registration access token is not that of this client")
}

// refuseIfNotFound answers for an unknown client as for a wrong token, and passes other errors on.
func refuseIfNotFound(err error) error {
	if errors.Is(err, core.ErrNotFound) {
		return errWrongRegistrationToken()
	}
	return err
}

// UpdateRegistration implements core.Registrar.
func (i *Issuer) UpdateRegistration(ctx context.Context, request *core.RegistrationRequest) (*core.NewClient, error) {
	client := request.Wanted
	old, err := i.ReadRegistration(ctx, client.ID, request.Token)
	if err != nil {
		return nil, err
	}
	if request.Secret != "" && !old.SecretHash.Matches(request.Secret) {
		return nil, badMetadata("client_secret is not the client's, and a client cannot choose its own")
	}
	client.Registration.TokenHash = old.Registration.TokenHash
	client.Registration.Issued = old.Registration.Issued
	client.Registration.Cap = old.Registration.Cap
	client.Registration.GrantCap = old.Registration.GrantCap
	most, err := i.limitOfUpdate(ctx, request, old)
	if err != nil {
		return nil, err
	}
	oldIssuer := old.Registration.StatementIssuer
	if oldIssuer != "" && client.Registration.StatementIssuer != oldIssuer {
		return nil, core.Refuse(core.UnapprovedStatement, "the client needs a software statement of %.100q", oldIssuer)
	}
	if err := i.settleMetadata(request, most); err != nil {
		return nil, err
	}
	client.Seed = old.Seed
	client.SecretHash = old.SecretHash
	client.PSK = old.PSK
	client.OldSecretHash = old.OldSecretHash
	client.OldSecretEnds = old.OldSecretEnds
	updated := &core.NewClient{Client: client, Secret: request.Secret, Token: request.Token}
	if client.Auth.HasSecret() != old.Auth.HasSecret() || client.Auth.SendsSecret() != old.Auth.SendsSecret() {
		updated.Secret = client.DrawSecrets()
	}
	if err := i.config.Registrations.ReplaceClient(ctx, client); err != nil {
		return nil, refuseIfNotFound(err)
	}
	i.reportRegistration("update", client)
	return updated, nil
}

// limitOfUpdate returns the most that an update may ask for. If the update has a software statement,
// it verifies that and records its issuer.
func (i *Issuer) limitOfUpdate(
	ctx context.Context, request *core.RegistrationRequest, old *core.Client,
) ([]core.Allowance, error) {
	if request.Statement == nil {
		return old.Registration.Cap, nil
	}
	client := request.Wanted
	isNew := client.Registration.Statement != old.Registration.Statement
	statement, err := i.checkStatement(ctx, request, isNew)
	if err != nil {
		return nil, err
	}
	// The client keeps its grants only with the same statement. The old one may have earned them by
	// naming keys that the new one does not name.
	given := old.Registration.GrantCap
	if !isNew {
		given = slices.Concat(given, old.Grants)
	}
	if err := statement.checkGrants(client.Grants, given); err != nil {
		return nil, err
	}
	client.Registration.StatementIssuer = request.Statement.Issuer
	return core.Intersect(old.Registration.Cap, statement.allowed), nil
}

// DeleteRegistration implements core.Registrar. It revokes the client's token families. Those records
// expire, since otherwise clients that come and go would grow the store without limit.
func (i *Issuer) DeleteRegistration(ctx context.Context, clientID, token string) error {
	const margin = 7 * 24 * time.Hour // for tokens from before the lifetime was shortened
	client, err := i.ReadRegistration(ctx, clientID, token)
	if err != nil {
		return err
	}
	now := i.config.Now()
	// An initial access token has a limited number of uses, which bounds these records. A software
	// statement has no such limit, so the records of its clients count against a quota for its issuer.
	statementIssuer := client.Registration.StatementIssuer
	var families []core.Revocation
	for _, family := range familiesOf(client) {
		families = append(families, core.Revocation{
			ID:         family,
			Family:     "deleted by " + statementIssuer,
			ByOperator: statementIssuer == "",
			Expires:    now.Add(2*i.tokenLifetime() + margin),
		})
	}
	if err := i.revoke(ctx, now, families...); err != nil {
		return err
	}
	if err := i.config.Registrations.Unenrol(ctx, client); err != nil {
		return refuseIfNotFound(err)
	}
	i.reportRegistration("delete", client)
	return nil
}

// reportRegistration tells the observer of a successful change. The transport reports refusals.
func (i *Issuer) reportRegistration(action string, client *core.Client) {
	i.config.Observe.Tell(core.Event{
		Kind:   core.Administered,
		Action: "registration/" + action,
		Target: client.ID,
		Scope:  core.AllRights(client.Allowed),
	})
}
