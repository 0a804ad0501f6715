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
func withKeys[In, Out any](run func(*folder, context.Context, In) (Out, error)) func(*folder, context.Context, In) (Out, error) {
	return func(f *folder, ctx context.Context, in In) (out Out, err error) {
		err = f.store.WithKeys(func() (err error) {
			out, err = run(f, ctx, in)
			return err
		})
		return out, err
	}
}

var (
	addClient     = operation[Client, Credentials]{"/client/add", (*folder).addClient, func(c Client) string { return c.ID }}
	listClients   = operation[none, []Client]{"/client/list", (*folder).listClients, nil}
	removeClient  = operation[string, none]{"/client/remove", (*folder).removeClient, itself}
	rotateSecret  = operation[SecretRotation, Credentials]{"/client/rotate", (*folder).rotateSecret, func(r SecretRotation) string { return r.ClientID }}
	checkClients  = operation[[]Client, []ImportFault]{"/client/check", (*folder).checkClients, nil}
	importClients = operation[[]fleetMember, []ImportFault]{"/client/import", (*folder).importClients, func(f []fleetMember) string { return fmt.Sprint(len(f), " clients") }}

	addResource    = operation[Resource, ResourceCredentials]{"/resource/add", (*folder).addResource, func(r Resource) string { return r.Audience }}
	listResources  = operation[none, []Resource]{"/resource/list", (*folder).listResources, nil}
	removeResource = operation[string, none]{"/resource/remove", (*folder).removeResource, itself}

	addUser    = operation[newUser, none]{"/user/add", (*folder).addUser, func(u newUser) string { return u.Name }}
	listUsers  = operation[none, []User]{"/user/list", (*folder).listUsers, nil}
	removeUser = operation[string, none]{"/user/remove", (*folder).removeUser, itself}
	signOut    = operation[string, none]{"/user/sign-out", (*folder).signOut, itself}

	addTrustedIssuer    = operation[TrustedIssuer, none]{"/trust/add", (*folder).addTrustedIssuer, func(t TrustedIssuer) string { return t.Issuer }}
	listTrustedIssuers  = operation[none, []TrustedIssuer]{"/trust/list", (*folder).listTrustedIssuers, nil}
	removeTrustedIssuer = operation[string, none]{"/trust/remove", (*folder).removeTrustedIssuer, itself}
	enrol               = operation[Enrolment, InitialAccessToken]{"/enrol", (*folder).enrol, nothing[Enrolment]}

	mintToken   = operation[MintRequest, MintedToken]{"/token/mint", (*folder).mintToken, func(r MintRequest) string { return r.ClientID }}
	verifyToken = operation[verification, Verdict]{"/token/verify", (*folder).verifyToken, nil}
	revokeToken = operation[[]byte, RevokedToken]{"/token/revoke", (*folder).revokeToken, nothing[[]byte]}

	listKeys        = operation[string, []KeyInfo]{"/key/list", (*folder).listKeys, nil}
	rotateKeys      = operation[Rotation, KeyReport]{"/key/rotate", withKeys((*folder).rotateKeys), func(r Rotation) string { return r.Resource }}
	revokeKey       = operation[string, KeyReport]{"/key/revoke", withKeys((*folder).revokeKey), itself}
	exportKey       = operation[string, json.RawMessage]{"/key/export", (*folder).exportKey, itself}
	exportPublicKey = operation[string, json.RawMessage]{"/key/public", (*folder).exportPublicKey, nil}
	sealKeys        = operation[sealing, none]{"/key/seal", (*folder).sealKeys, func(s sealing) string { return string(s.Kind) }}

	readAddresses = operation[none, Addresses]{"/addresses", (*folder).readAddresses, nil}
	trustClock    = operation[none, none]{"/clock/trust", (*folder).trustClock, nothing[none]}
	readStatus    = operation[none, Status]{"/status", (*folder).readStatus, nil}
	checkStore    = operation[none, none]{"/store/check", withKeys((*folder).checkStore), nil}
	reload        = operation[none, Reloaded]{"/reload", (*folder).reload, nothing[none]}
	checkBackup   = operation[string, bool]{"/backup/check", (*folder).checkBackup, nil}
	restart       = operation[none, none]{"/restart", (*folder).restart, nil}
)

func (f *folder) readAddresses(context.Context, none) (Addresses, error) { return f.addresses, nil }

// cores returns those of the running node, or else ones that are made when first needed.
func (f *folder) cores() (cores, error) {
	if f.node != nil {
		return f.node.cores, nil
	}
	return f.offlineCores()
}

func (f *folder) issuer() (*issuer.Issuer, error) {
	c, err := f.cores()
	return c.issuer, err
}

func (f *folder) restart(context.Context, none) (none, error) {
	select {
	case f.node.failures <- ErrRestored:
	default:
	}
	return none{}, nil
}

func (f *folder) revokeToken(ctx context.Context, token []byte) (RevokedToken, error) {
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
