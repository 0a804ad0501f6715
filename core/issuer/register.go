package issuer

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/clientcert"
	"github.com/edgeauth/edgeauth/internal/secret"
)

// Register implements core.Registrar. The request needs an initial access token, a software
// statement, or both, and each limits what the client may have.
func (i *Issuer) Register(ctx context.Context, request *core.RegistrationRequest) (*core.NewClient, error) {
	now := i.config.Now()
	client := request.Wanted
	registration := client.Registration
	maxClients := i.config.MaxRegistered
	var enrolment *core.Enrolment
	var err error
	switch {
	case request.Token != "":
		enrolment, err = i.findEnrolment(ctx, request.Token, now)
		if err != nil {
			return nil, err
		}
		registration.Cap = enrolment.Allowed
		registration.GrantCap = enrolment.Grants
	case request.Statement == nil:
		const hint = "registration needs an initial access token or a software statement"
		return nil, core.Refuse(core.InvalidToken, hint).Because(core.NoToken)
	default:
		// A statement is no secret, so its sender counts as unauthenticated. It is rate limited, and
		// a tenth of the room is kept for clients with an initial access token.
		if err := i.checkRateLimit(request.Origin); err != nil {
			return nil, err
		}
		maxClients -= maxClients / 10
	}
	if request.Statement != nil {
		if err := i.applyStatement(ctx, request, enrolment); err != nil {
			return nil, err
		}
	}
	if err := i.settleMetadata(request, registration.Cap); err != nil {
		return nil, err
	}
	// A client cannot choose its ID (RFC 9700 §4.15.1). This one fits the PSK identity of small DTLS stacks.
	client.ID = secret.Text(15)
	client.Seed = secret.Bytes(16)
	added := &core.NewClient{Client: client, Secret: client.DrawSecrets(), Token: secret.Text(32)}
	registration.TokenHash = core.HashSecret(added.Token)
	registration.Issued = now
	err = i.config.Registrations.Enrol(ctx, client, enrolment, maxClients)
	if errors.Is(err, core.ErrNotFound) {
		return nil, errNoEnrolment()
	}
	if err != nil {
		return nil, err
	}
	i.reportRegistration("add", client)
	return added, nil
}

// findEnrolment returns what an initial access token allows, or refuses the token.
func (i *Issuer) findEnrolment(ctx context.Context, token string, now time.Time) (*core.Enrolment, error) {
	enrolment, err := i.config.Registrations.Enrolment(ctx, core.HashSecret(token))
	found, err := exists(err)
	if err != nil {
		return nil, err
	}
	if !found || !now.Before(enrolment.Expires) {
		return nil, errNoEnrolment()
	}
	return enrolment, nil
}

// applyStatement verifies a new client's software statement, and limits the registration to it.
// If there is an enrolment too, that decides the grants.
func (i *Issuer) applyStatement(
	ctx context.Context, request *core.RegistrationRequest, enrolment *core.Enrolment,
) error {
	statement, err := i.checkStatement(ctx, request, true)
	if err != nil {
		return err
	}
	most := statement.allowed
	if enrolment != nil {
		most = core.Intersect(most, enrolment.Allowed)
	} else if err := statement.checkGrants(request.Wanted.Grants, nil); err != nil {
		return err
	}
	request.Wanted.Registration.Cap = most
	request.Wanted.Registration.StatementIssuer = request.Statement.Issuer
	return nil
}

func errNoEnrolment() error {
	return core.Refuse(core.InvalidToken, "the initial access token is unknown, has expired or has been used up")
}

// settleMetadata fills in the defaults of RFC 7591 §2, reduces the scope to most and the redirect URIs to those that
// can be used (§3.2.1), and checks the result.
func (i *Issuer) settleMetadata(request *core.RegistrationRequest, most []core.Allowance) error {
	client := request.Wanted
	client.Auth = cmp.Or(client.Auth, core.SecretBasic)
	if len(client.Grants) == 0 {
		client.Grants = []core.GrantType{core.AuthorizationCode}
	}
	client.Grants = sortedSet(client.Grants)
	client.RedirectURIs = withoutDotlessSchemes(client.RedirectURIs)
	client.Allowed = most
	if len(request.Scope) > 0 {
		client.Allowed = core.Within(most, request.Scope)
	}
	if len(client.Allowed) == 0 {
		return badMetadata("scope holds nothing that this client may have, which is %q", core.AllRights(most).String())
	}
	grantCap := client.Registration.GrantCap
	exceedsCap := func(grant core.GrantType) bool { return !slices.Contains(grantCap, grant) }
	if len(grantCap) > 0 && slices.ContainsFunc(client.Grants, exceedsCap) {
		return badMetadata("grant_types may hold only %v", grantCap)
	}
	implied := client.ResponseTypes()
	if request.ResponseTypes != nil && !slices.Equal(sortedSet(request.ResponseTypes), implied) { // §2.1
		return badMetadata("with these grant_types, response_types must be %q", implied)
	}
	if err := i.checkRegisteredKeys(client); err != nil {
		return err
	}
	return CheckClient(client)
}

// sortedSet returns a sorted copy without duplicates.
func sortedSet[T cmp.Ordered](values []T) []T {
	return slices.Compact(slices.Sorted(slices.Values(values)))
}

func (i *Issuer) canVerifySubject(subject string) bool {
	return i.config.ClientCAs != nil && clientcert.CheckSubject(subject) == nil
}

func (i *Issuer) checkRegisteredKeys(client *core.Client) error {
	switch {
	case client.Key != nil && client.KeySetURL != "":
		return badMetadata("jwks and jwks_uri must not both be present")
	case client.Auth == core.TLSClientAuth && !i.canVerifySubject(client.TLSSubject):
		return badMetadata("tls_client_auth needs one valid subject of RFC 8705 section 2.1.2, " +
			"and a server that has client CAs")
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
