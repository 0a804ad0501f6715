package edgeauth

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/issuer"
)

func itself(name string) string { return name }
func nothing[In any](In) string { return "" }

// withKeys is for an operation that changes keys.
func withKeys[In, Out any](run func(*directory, context.Context, In) (Out, error)) func(*directory, context.Context, In) (Out, error) {
	return func(f *directory, ctx context.Context, in In) (out Out, err error) {
		err = f.store.WithKeys(func() (err error) {
			out, err = run(f, ctx, in)
			return err
		})
		return out, err
	}
}

var (
	addClient     = operation[Client, Credentials]{"/client/add", (*directory).addClient, func(c Client) string { return c.ID }}
	listClients   = operation[none, []Client]{"/client/list", (*directory).listClients, nil}
	removeClient  = operation[string, none]{"/client/remove", (*directory).removeClient, itself}
	rotateSecret  = operation[SecretRotation, Credentials]{"/client/rotate", (*directory).rotateSecret, func(r SecretRotation) string { return r.ClientID }}
	checkClients  = operation[[]Client, []ImportFault]{"/client/check", (*directory).checkClients, nil}
	importClients = operation[[]fleetMember, []ImportFault]{"/client/import", (*directory).importClients, func(f []fleetMember) string { return fmt.Sprint(len(f), " clients") }}

	addResource    = operation[Resource, ResourceCredentials]{"/resource/add", (*directory).addResource, func(r Resource) string { return r.Audience }}
	listResources  = operation[none, []Resource]{"/resource/list", (*directory).listResources, nil}
	removeResource = operation[string, none]{"/resource/remove", (*directory).removeResource, itself}

	addUser    = operation[newUser, none]{"/user/add", (*directory).addUser, func(u newUser) string { return u.Name }}
	listUsers  = operation[none, []User]{"/user/list", (*directory).listUsers, nil}
	removeUser = operation[string, none]{"/user/remove", (*directory).removeUser, itself}
	signOut    = operation[string, none]{"/user/sign-out", (*directory).signOut, itself}

	addTrustedIssuer    = operation[TrustedIssuer, none]{"/trust/add", (*directory).addTrustedIssuer, func(t TrustedIssuer) string { return t.Issuer }}
	listTrustedIssuers  = operation[none, []TrustedIssuer]{"/trust/list", (*directory).listTrustedIssuers, nil}
	removeTrustedIssuer = operation[string, none]{"/trust/remove", (*directory).removeTrustedIssuer, itself}
	enrol               = operation[Enrolment, InitialAccessToken]{"/enrol", (*directory).enrol, nothing[Enrolment]}

	mintToken   = operation[MintRequest, MintedToken]{"/token/mint", (*directory).mintToken, func(r MintRequest) string { return r.ClientID }}
	verifyToken = operation[verification, Verdict]{"/token/verify", (*directory).verifyToken, nil}
	revokeToken = operation[[]byte, RevokedToken]{"/token/revoke", (*directory).revokeToken, nothing[[]byte]}

	listKeys        = operation[string, []KeyInfo]{"/key/list", (*directory).listKeys, nil}
	rotateKeys      = operation[Rotation, KeyReport]{"/key/rotate", withKeys((*directory).rotateKeys), func(r Rotation) string { return r.Resource }}
	revokeKey       = operation[string, KeyReport]{"/key/revoke", withKeys((*directory).revokeKey), itself}
	exportKey       = operation[string, json.RawMessage]{"/key/export", (*directory).exportKey, itself}
	exportPublicKey = operation[string, json.RawMessage]{"/key/public", (*directory).exportPublicKey, nil}
	sealKeys        = operation[sealing, none]{"/key/seal", (*directory).sealKeys, func(s sealing) string { return string(s.Kind) }}

	readAddresses = operation[none, Addresses]{"/addresses", (*directory).readAddresses, nil}
	trustClock    = operation[none, none]{"/clock/trust", (*directory).trustClock, nothing[none]}
	readStatus    = operation[none, Status]{"/status", (*directory).readStatus, nil}
	checkStore    = operation[none, none]{"/store/check", withKeys((*directory).checkStore), nil}
	reload        = operation[none, Reloaded]{"/reload", (*directory).reload, nothing[none]}
	checkBackup   = operation[string, bool]{"/backup/check", (*directory).checkBackup, nil}
	restart       = operation[none, none]{"/restart", (*directory).restart, nil}
)

func (f *directory) readAddresses(context.Context, none) (Addresses, error) { return f.addresses, nil }

// cores returns those of the running node, or else ones that are made when first needed.
func (f *directory) cores() (cores, error) {
	if f.node != nil {
		return f.node.cores, nil
	}
	return f.offlineCores()
}

func (f *directory) issuer() (*issuer.Issuer, error) {
	c, err := f.cores()
	return c.issuer, err
}

func (f *directory) restart(context.Context, none) (none, error) {
	select {
	case f.node.failures <- ErrRestored:
	default:
	}
	return none{}, nil
}

func (f *directory) revokeToken(ctx context.Context, token []byte) (RevokedToken, error) {
	if enrolment, err := f.store.Enrolment(ctx, core.HashSecret(string(token))); err == nil {
		return RevokedToken{Expires: enrolment.Expires.UTC()}, f.store.RemoveEnrolment(ctx, enrolment)
	}
	as, err := f.issuer()
	if err != nil {
		return RevokedToken{}, err
	}
	resources, err := f.store.Resources(ctx)
	if err != nil {
		return RevokedToken{}, err
	}
	var audiences []string
	for _, resource := range resources {
		audiences = append(audiences, resource.Audience)
	}
	claims, err := as.RevokeAny(ctx, token, audiences)
	if err != nil {
		return RevokedToken{}, err
	}
	return RevokedToken{ID: claims.ID, ClientID: claims.ClientID, Audience: claims.Audience, Expires: claims.Expires.UTC()}, nil
}
