package issuer

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/clientcert"
	"github.com/edgeauth/edgeauth/internal/secret"
)

// Register implements core.Registrar.
func (i *Issuer) Register(ctx context.Context, request *core.RegistrationRequest) (*core.NewClient, error) {
	client, now := request.Wanted, i.config.Now()
	registration, mostClients := client.Registration, i.config.MaxRegistered
	var enrolment *core.Enrolment
	var err error
	switch {
	case request.Token != "":
		if enrolment, err = i.config.Registrations.Enrolment(ctx, core.HashSecret(request.Token)); errors.Is(err, core.ErrNotFound) || err == nil && !now.Before(enrolment.Expires) {
			return nil, errNoEnrolment()
		}
		if err != nil {
			return nil, err
		}
		registration.Cap, registration.GrantCap = enrolment.Allowed, enrolment.Grants
	case request.Statement == nil:
		return nil, core.Refuse(core.InvalidToken, "registration needs an initial access token or a software statement").Because(core.NoToken)
	default: // every copy of some software has its statement
		if err := i.admitStranger(request.Origin); err != nil {
			return nil, err
		}
		mostClients -= mostClients / 10
	}
	if request.Statement != nil {
		statement, err := i.checkStatement(ctx, request, true)
		if err != nil {
			return nil, err
		}
		most := statement.allowed
		if enrolment != nil {
			most = core.Intersect(most, enrolment.Allowed)
		} else if err := statement.checkGrants(client.Grants, nil); err != nil {
			return nil, err // with an initial access token, its grants decide
		}
		registration.Cap, registration.StatementIssuer = most, request.Statement.Issuer
	}
	if err := i.settleMetadata(request, registration.Cap); err != nil {
		return nil, err
	}
	// The client has no say in its ID (RFC 9700 §4.15.1), which fits the PSK identity of small DTLS stacks.
	client.ID, client.Seed = secret.Text(15), secret.Bytes(16)
	added := &core.NewClient{Client: client, Secret: client.DrawSecrets(), Token: secret.Text(32)}
	registration.TokenHash, registration.Issued = core.HashSecret(added.Token), now
	if err := i.config.Registrations.Enrol(ctx, client, enrolment, mostClients); errors.Is(err, core.ErrNotFound) {
		return nil, errNoEnrolment()
	} else if err != nil {
		return nil, err
	}
	return added, i.tellOfRegistration("add", client, nil)
}

func errNoEnrolment() error {
	return core.Refuse(core.InvalidToken, "the initial access token is unknown, has expired or has been used up")
}

// settleMetadata fills in the defaults of §2, and cuts the scope down to most (§3.2.1).
func (i *Issuer) settleMetadata(request *core.RegistrationRequest, most []core.Allowance) error {
	client := request.Wanted
	client.Auth, client.Allowed = cmp.Or(client.Auth, core.SecretBasic), most
	if len(client.Grants) == 0 {
		client.Grants = []core.GrantType{core.AuthorizationCode}
	}
	client.Grants = slices.Compact(slices.Sorted(slices.Values(client.Grants)))
	if len(request.Scope) > 0 {
		client.Allowed = core.Within(most, request.Scope)
	}
	implied, grantCap := client.ResponseTypes(), client.Registration.GrantCap
	switch {
	case len(client.Allowed) == 0:
		return badMetadata("scope holds nothing that this client may have, which is %q", core.AllRights(most).String())
	case len(grantCap) > 0 && slices.ContainsFunc(client.Grants, func(grant core.GrantType) bool { return !slices.Contains(grantCap, grant) }):
		return badMetadata("grant_types may hold only %v", grantCap)
	case request.ResponseTypes != nil && !slices.Equal(slices.Compact(slices.Sorted(slices.Values(request.ResponseTypes))), implied): // §2.1
		return badMetadata("with these grant_types, response_types must be %q", implied)
	}
	if err := i.checkRegisteredKeys(client); err != nil {
		return err
	}
	return CheckClient(client)
}

func (i *Issuer) checkRegisteredKeys(client *core.Client) error {
	switch {
	case client.Key != nil && client.KeySetURL != "":
		return badMetadata("jwks and jwks_uri must not both be present")
	case client.Auth == core.TLSClientAuth && (i.config.ClientCAs == nil || clientcert.CheckSubject(client.TLSSubject) != nil):
		return badMetadata("tls_client_auth needs one valid subject of RFC 8705 section 2.1.2, and a server that has client CAs")
	case client.Auth == core.SelfSignedTLSClientAuth && client.Certificate == nil && client.KeySetURL == "":
		return badMetadata("self_signed_tls_client_auth needs jwks with x5c, or jwks_uri")
	case client.KeySetURL == "":
		return nil
	case i.config.CheckURL == nil:
		return badMetadata("this server fetches no jwks_uri; send jwks")
	}
	if err := i.config.CheckURL(client.KeySetURL); err != nil {
		return badMetadata("jwks_uri: %v", err)
	}
	return nil
}
