package verifier

import (
	"context"

	"github.com/edgeauth/edgeauth/core"
)

// Hold checks a token that was sent ahead of a DTLS handshake or within one
// (RFC 9202 §3.3.2), keeps it, and returns the key that the handshake must use.
// Holding grants nothing; [Verifier.Admit] decides on each request.
func (v *Verifier) Hold(ctx context.Context, raw []byte) (*core.Key, error) {
	token, err := v.CheckToken(ctx, raw)
	if err != nil {
		return nil, err
	}
	key := token.Claims.Confirmation.Key
	if key == nil || !key.IsSecret() {
		return nil, core.Refuse(core.UnsupportedPoPKey, "DTLS in PSK mode needs a token that carries a symmetric key")
	}
	if err := v.held.put(token, v.config.Now()); err != nil {
		return nil, err
	}
	return key, nil
}

// HeldKey returns the key of a held token that is still valid, by the key's ID.
func (v *Verifier) HeldKey(id string) (*core.Key, error) {
	token := v.held.byKeyID(id)
	if token == nil {
		return nil, core.Refuse(core.InvalidToken, "no token is held for this key ID; post it to /authz-info first")
	}
	if err := v.checkClaims(token, v.config.Now()); err != nil {
		return nil, err
	}
	return token.Claims.Confirmation.Key, nil
}

// Holds reports whether an association made with key still has a valid token.
func (v *Verifier) Holds(key *core.Key) bool {
	token := v.held.peek(key)
	return token != nil && v.checkClaims(token, v.config.Now()) == nil
}

func (v *Verifier) heldTokenFor(proof core.Proof) (*core.Token, error) {
	session, ok := proof.(*core.DTLSProof)
	if !ok || session.Key == nil {
		return nil, core.Refuse(core.InvalidToken, "the request carries no access token").Because(core.NoToken)
	}
	token := v.held.use(session.Key)
	if token == nil {
		return nil, core.Refuse(core.InvalidToken, "this session's token has expired or was dropped; send a valid one")
	}
	return token, nil
}

// checkDTLS leaves freshness and replay to DTLS itself.
func (v *Verifier) checkDTLS(p *presentation, proof *core.DTLSProof) error {
	if !p.token.Claims.Confirmation.Confirms(proof.Key) {
		return core.Refuse(core.InvalidToken, "the token is bound to another key than the session's")
	}
	return nil
}
