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
	if err == nil && (client.Registration == nil || !client.Registration.TokenHash.Matches(token)) {
		err = core.ErrNotFound
	}
	if err != nil {
		return nil, unlessGone(err)
	}
	return client, nil
}

func unlessGone(err error) error {
	if errors.Is(err, core.ErrNotFound) {
		return core.Refuse(core.InvalidToken, "the registration access token is not that of this client")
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
	registration, before := client.Registration, old.Registration
	registration.TokenHash, registration.Issued, registration.Cap, registration.GrantCap = before.TokenHash, before.Issued, before.Cap, before.GrantCap
	most := before.Cap
	if request.Statement != nil {
		statement, err := i.checkStatement(ctx, request, registration.Statement != before.Statement)
		if err != nil {
			return nil, err
		}
		// What another statement has earned it, perhaps by naming keys, does not carry over.
		given := before.GrantCap
		if registration.Statement == before.Statement {
			given = slices.Concat(given, old.Grants)
		}
		if err := statement.checkGrants(client.Grants, given); err != nil {
			return nil, err
		}
		most = core.Intersect(most, statement.allowed)
		registration.StatementIssuer = request.Statement.Issuer
	}
	if before.StatementIssuer != "" && registration.StatementIssuer != before.StatementIssuer {
		return nil, core.Refuse(core.UnapprovedStatement, "the client needs a software statement of %.100q", before.StatementIssuer)
	}
	if err := i.settleMetadata(request, most); err != nil {
		return nil, err
	}
	updated := &core.NewClient{Client: client, Secret: request.Secret, Token: request.Token}
	client.Seed, client.SecretHash, client.PSK, client.OldSecretHash, client.OldSecretEnds = old.Seed, old.SecretHash, old.PSK, old.OldSecretHash, old.OldSecretEnds
	if client.Auth.HasSecret() != old.Auth.HasSecret() || client.Auth.SendsSecret() != old.Auth.SendsSecret() {
		updated.Secret = client.DrawSecrets()
	}
	return updated, i.tellOfRegistration("update", client, unlessGone(i.config.Registrations.ReplaceClient(ctx, client)))
}

// DeleteRegistration implements core.Registrar. Its revocations expire, or
// clients that come and go would grow the store for good.
func (i *Issuer) DeleteRegistration(ctx context.Context, clientID, token string) error {
	const margin = 7 * 24 * time.Hour // for tokens from before the lifetime was shortened
	client, err := i.ReadRegistration(ctx, clientID, token)
	if err != nil {
		return err
	}
	now := i.config.Now()
	// Enrolments have counted uses. A statement has none, so its issuer has a quota.
	vouching := client.Registration.StatementIssuer
	var families []core.Revocation
	for _, family := range familiesOf(client) {
		families = append(families, core.Revocation{ID: family, Family: "deleted by " + vouching, ByOperator: vouching == "", Expires: now.Add(2*i.tokenLifetime() + margin)})
	}
	if err := i.revoke(ctx, now, families...); err != nil {
		return err
	}
	return i.tellOfRegistration("delete", client, unlessGone(i.config.Registrations.Unenrol(ctx, client)))
}

// tellOfRegistration returns err, which is left to the transport to tell.
func (i *Issuer) tellOfRegistration(action string, client *core.Client, err error) error {
	if err == nil {
		i.config.Observe.Tell(core.Event{Kind: core.Administered, Action: "registration/" + action, Target: client.ID, Scope: core.AllRights(client.Allowed)})
	}
	return err
}
