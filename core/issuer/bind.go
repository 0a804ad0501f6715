package issuer

import (
	"context"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
)

// bind chooses the key that the token will demand, and tells the client through response.
func (i *Issuer) bind(ctx context.Context, client *core.Client, request *core.TokenRequest, response *core.TokenResponse) (core.Confirmation, error) {
	response.Type = core.TokenTypePoP
	switch {
	case request.Proof != nil && request.Confirmation != nil:
		return core.Confirmation{}, core.Refuse(core.InvalidRequest, "the request offers a key twice: in a proof and in req_cnf")
	case request.Proof != nil:
		response.Type = core.TokenTypeDPoP
		return i.bindProvenKey(ctx, client, request, response.Format)
	case client.RequireDPoP:
		return core.Confirmation{}, core.Refuse(core.InvalidRequest, "this client must send a DPoP proof")
	case request.Confirmation != nil:
		return bindRegisteredKey(client, request.Confirmation)
	}
	key, err := newSecretKey(response.Profile)
	response.Key = key
	return core.Confirmation{Key: key}, err
}

func (i *Issuer) bindProvenKey(ctx context.Context, client *core.Client, request *core.TokenRequest, format core.Format) (core.Confirmation, error) {
	key, err := i.config.Proofs.ProvenKey(ctx, client.ID, request.Proof, request.Target)
	if err != nil {
		return core.Confirmation{}, err
	}
	// A DPoP proof carries its key, so the token only has to name it (RFC 9449
	// §6.1). A CWT has no jkt, and names it as RFC 9679 §5.6 does where the
	// key itself would be large.
	switch algorithm := key.Algorithm(); {
	case format != core.CWT:
		return core.Confirmation{JWKThumbprint: new(key.JWKThumbprint())}, nil
	case algorithm == core.RS256 || algorithm == core.PS256:
		return core.Confirmation{COSEThumbprint: new(key.COSEThumbprint())}, nil
	}
	return core.Confirmation{Key: key}, nil
}

// bindRegisteredKey binds only a key that is known to be the client's (RFC 9202 §3.2.1).
func bindRegisteredKey(client *core.Client, wanted *core.Confirmation) (core.Confirmation, error) {
	if wanted.Key != nil && wanted.Key.IsSecret() {
		// RFC 9201 §3.1
		return core.Confirmation{}, core.Refuse(core.UnsupportedPoPKey, "req_cnf must not hold a symmetric key; leave it out to get a fresh one")
	}
	if !wanted.Confirms(client.Key) {
		return core.Confirmation{}, core.Refuse(core.UnsupportedPoPKey, "req_cnf must name the public key that is registered for this client")
	}
	return core.Confirmation{Key: client.Key}, nil
}

// newSecretKey makes a key that small DTLS stacks can take, which stop at 16
// bytes, unless no ACE profile is in play.
func newSecretKey(profile core.Profile) (*core.Key, error) {
	if profile != "" {
		return core.GenerateKey(secret.Text(6), core.PSK)
	}
	return core.GenerateKey(secret.Text(9), core.HS256)
}
