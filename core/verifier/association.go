package verifier

import (
	"context"

	"github.com/edgeauth/edgeauth/core"
)

// Hold checks a token that was sent ahead of a DTLS handshake, within one, or to
// update a session's rights (RFC 9202 §3, §4). It keeps the token and returns the
// key that a handshake must use, or nil if the token has only its thumbprint.
// Holding grants nothing; [Verifier.Admit] decides on each request.
func (v *Verifier) Hold(ctx context.Context, raw []byte) (*core.Key, error) {
	token, err := v.CheckToken(ctx, raw)
	if err == nil {
		err = v.resolveKeyID(ctx, token)
	}
	if err != nil {
		return nil, err
	}
	switch cnf := token.Claims.Confirmation; {
	case isMasterSecret(cnf.Key):
		return nil, core.Refuse(core.InvalidRequest, "a token for OSCORE comes in a map with nonce1 and ace_client_recipientid, or over its context")
	case cnf.Key == nil && cnf.JWKThumbprint == nil && cnf.COSEThumbprint == nil:
		return nil, core.Refuse(core.UnsupportedPoPKey, "DTLS needs a token that carries a key or its thumbprint")
	}
	if err := v.keep(ctx, token); err != nil {
		return nil, err
	}
	return token.Claims.Confirmation.Key, nil
}

// HoldForOSCORE is Hold for the OSCORE profile, and returns the input material of a context (RFC 9203 §4.2).
func (v *Verifier) HoldForOSCORE(ctx context.Context, raw []byte) (core.Confirmation, error) {
	token, err := v.CheckToken(ctx, raw)
	if err != nil {
		return core.Confirmation{}, err
	}
	if !isMasterSecret(token.Claims.Confirmation.Key) {
		return core.Confirmation{}, core.Refuse(core.UnsupportedPoPKey, "OSCORE needs a token whose cnf has osc")
	}
	if err := v.keep(ctx, token); err != nil {
		return core.Confirmation{}, err
	}
	return token.Claims.Confirmation, nil
}

// UpdateOSCORE replaces the token of a context by one that came over it and names its master secret.
func (v *Verifier) UpdateOSCORE(ctx context.Context, raw []byte, over *core.OSCOREProof) error {
	token, err := v.CheckToken(ctx, raw)
	if err != nil {
		return err
	}
	if token.Claims.Confirmation != (core.Confirmation{KeyID: over.Key.ID()}) {
		return core.Refuse(core.InvalidToken, "the token's cnf must be the kid of this context's input material")
	}
	if err := v.resolveKeyID(ctx, token); err != nil {
		return err
	}
	if !token.Claims.Confirmation.Confirms(over.Key) {
		return errOtherKey()
	}
	return v.keep(ctx, token)
}

func isMasterSecret(key *core.Key) bool { return key != nil && key.Algorithm() == core.MasterSecret }

// resolveKeyID fills in the key of a token that only names it: that of a valid held token, or a registered one.
func (v *Verifier) resolveKeyID(ctx context.Context, token *core.Token) (err error) {
	cnf := &token.Claims.Confirmation
	if cnf.KeyID == "" || *cnf != (core.Confirmation{KeyID: cnf.KeyID}) {
		return nil
	}
	if old := v.held.byKeyID(cnf.KeyID); old != nil && v.isValid(ctx, old) {
		cnf.Key = old.Claims.Confirmation.Key
		return nil
	}
	if cnf.Key, err = v.registeredKey(ctx, token, new(core.Signature)); err != nil && core.AsError(err).Code == core.InvalidToken {
		return core.Refuse(core.InvalidToken, "the token's kid names no key that has a valid token here; get a token with a new key")
	}
	return err
}

// keep lets a revoked token make way for any other.
func (v *Verifier) keep(ctx context.Context, token *core.Token) error {
	old := v.held.under(nameOfToken(token))
	if old != nil && v.isValid(ctx, old) {
		old = nil
	}
	return v.held.put(token, old, v.config.Now())
}

// isValid gives a token the benefit of the doubt if its issuer cannot be asked. Admit does not.
func (v *Verifier) isValid(ctx context.Context, token *core.Token) bool {
	if v.checkClaims(token, v.config.Now()) != nil {
		return false
	}
	err := v.checkRevocation(ctx, token)
	return err == nil || core.AsError(err).Code != core.InvalidToken
}

// HeldKey returns the pre-shared key of a held token that is still valid, by the key's ID.
func (v *Verifier) HeldKey(id string) (*core.Key, error) {
	token := v.held.byKeyID(id)
	if token == nil || isMasterSecret(token.Claims.Confirmation.Key) {
		return nil, core.Refuse(core.InvalidToken, "no token for DTLS is held for this key ID; post it to /authz-info first")
	}
	if err := v.checkClaims(token, v.config.Now()); err != nil {
		return nil, err
	}
	return token.Claims.Confirmation.Key, nil
}

// Holds reports whether an association made with key still has a valid token.
// It never waits for an issuer, so it heeds the revocations that are known here.
func (v *Verifier) Holds(key *core.Key) bool {
	done, cancel := context.WithCancel(context.Background())
	cancel()
	token := v.held.find(key, false)
	return token != nil && token.Claims.Confirmation.Confirms(key) && v.isValid(done, token)
}

// MarkInUse is for a key that has set up an association. Uploads then never push its token out.
func (v *Verifier) MarkInUse(key *core.Key) { v.held.find(key, true) }

// associationKey returns nil for a proof that is not an association's.
func associationKey(proof core.Proof) *core.Key {
	switch proof := proof.(type) {
	case *core.DTLSProof:
		return proof.Key
	case *core.OSCOREProof:
		return proof.Key
	}
	return nil
}

func (v *Verifier) heldTokenFor(proof core.Proof) (*core.Token, error) {
	key := associationKey(proof)
	if key == nil {
		return nil, core.Refuse(core.InvalidToken, "the request carries no access token").Because(core.NoToken)
	}
	token := v.held.find(key, true)
	if token == nil {
		return nil, core.Refuse(core.InvalidToken, "this session's token has expired or was dropped; send a valid one")
	}
	return token, nil
}

// checkAssociation leaves freshness and replay to DTLS and OSCORE themselves.
func checkAssociation(p *presentation) error {
	cnf := &p.token.Claims.Confirmation
	if !cnf.Confirms(associationKey(p.Proof)) || isMasterSecret(cnf.Key) != (p.Proof.Kind() == core.OSCORE) {
		return core.Refuse(core.InvalidToken, "the token is bound to another key than the session's")
	}
	return nil
}
