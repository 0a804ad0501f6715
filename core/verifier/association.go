package verifier

import (
	"context"

	"github.com/edgeauth/edgeauth/core"
)

// An association is a DTLS session or an OSCORE context. Its requests carry no token. The client uploads the token
// once, the Verifier holds it, and each request is then checked against the token that is held for the association's
// key.

// Hold checks a token that was sent before a DTLS handshake, within one, or to update a session's access rights
// (RFC 9202 §3, §4). It keeps the token and returns the key that a handshake must use, or nil if the token has only
// the key's thumbprint. Holding grants nothing; [Verifier.Admit] decides on each request.
func (v *Verifier) Hold(ctx context.Context, raw []byte) (*core.Key, error) {
	token, err := v.CheckToken(ctx, raw)
	if err != nil {
		return nil, err
	}
	if err := v.resolveKeyID(ctx, token); err != nil {
		return nil, err
	}
	cnf := &token.Claims.Confirmation
	if core.ProfileOfKey(cnf.Key) != core.CoAPDTLS {
		return nil, core.Refuse(core.InvalidRequest,
			"a token for OSCORE comes in a map with nonce1 and ace_client_recipientid, or over its context")
	}
	if cnf.Key == nil && cnf.JWKThumbprint == nil && cnf.COSEThumbprint == nil {
		return nil, core.Refuse(core.UnsupportedPoPKey, "DTLS needs a token that carries a key or its thumbprint")
	}
	if err := v.keep(ctx, token); err != nil {
		return nil, err
	}
	return cnf.Key, nil
}

// HoldForOSCORE is Hold for the OSCORE profile, and returns the input material of a context (RFC 9203 §4.2).
func (v *Verifier) HoldForOSCORE(ctx context.Context, raw []byte) (core.Confirmation, error) {
	token, err := v.CheckToken(ctx, raw)
	if err != nil {
		return core.Confirmation{}, err
	}
	if core.ProfileOfKey(token.Claims.Confirmation.Key) != core.CoAPOSCORE {
		return core.Confirmation{}, core.Refuse(core.UnsupportedPoPKey, "OSCORE needs a token whose cnf has osc")
	}
	if err := v.keep(ctx, token); err != nil {
		return core.Confirmation{}, err
	}
	return token.Claims.Confirmation, nil
}

// UpdateOSCORE replaces the token of an OSCORE context. The new token must have come over that context,
// and must name its master secret by ID.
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

// resolveKeyID fills in the key of a token that has only a kid. It is the key of a valid held token with that ID,
// or otherwise a key that the client has registered.
func (v *Verifier) resolveKeyID(ctx context.Context, token *core.Token) error {
	cnf := &token.Claims.Confirmation
	if !cnf.HasOnlyKeyID() {
		return nil
	}
	if old := v.held.byKeyID(cnf.KeyID); old != nil && v.isValid(ctx, old) {
		cnf.Key = old.Claims.Confirmation.Key
		return nil
	}
	key, err := v.registeredKey(ctx, token, new(core.Signature))
	if err != nil && core.AsError(err).Code == core.InvalidToken {
		return core.Refuse(core.InvalidToken,
			"the token's kid names no key that has a valid token here; get a token with a new key")
	}
	if err != nil {
		return err
	}
	cnf.Key = key
	return nil
}

// keep stores token under its key. If the token that is held for that key is expired or revoked, any token may
// replace it. Otherwise the new token must have the same issuer, key and client, and must not be older.
func (v *Verifier) keep(ctx context.Context, token *core.Token) error {
	var invalid *core.Token
	if old := v.held.under(nameOfToken(token)); old != nil && !v.isValid(ctx, old) {
		invalid = old
	}
	return v.held.put(token, invalid, v.config.Now())
}

// isValid reports whether a held token is neither expired nor known to be revoked.
// Unlike Admit, it counts the token as valid if its issuer cannot be asked.
func (v *Verifier) isValid(ctx context.Context, token *core.Token) bool {
	if err := v.checkClaims(token, v.config.Now()); err != nil {
		return false
	}
	if err := v.checkRevocation(ctx, token); err != nil {
		return core.AsError(err).Code != core.InvalidToken
	}
	return true
}

// HeldKey returns the pre-shared key of a held token that is still valid, by the key's ID.
func (v *Verifier) HeldKey(id string) (*core.Key, error) {
	token := v.held.byKeyID(id)
	if token == nil || core.ProfileOfKey(token.Claims.Confirmation.Key) != core.CoAPDTLS {
		return nil, core.Refuse(core.InvalidToken,
			"no token for DTLS is held for this key ID; post it to /authz-info first")
	}
	if err := v.checkClaims(token, v.config.Now()); err != nil {
		return nil, err
	}
	return token.Claims.Confirmation.Key, nil
}

// Holds reports whether an association made with key still has a valid token.
// It never waits for an issuer, so it sees only the revocations that are already known here.
func (v *Verifier) Holds(key *core.Key) bool {
	token := v.held.find(key, false)
	return token != nil && token.Claims.Confirmation.Confirms(key) && v.isValid(noWaiting, token)
}

// noWaiting is a context that has ended.
var noWaiting = func() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}()

// Recheck decides whether access that was admitted earlier, such as a CoAP observation, must end now. If so, it
// returns the refusal. admit must repeat the calls of [Verifier.Admit] with the context that it is given.
//
// Recheck never waits for an issuer. A refusal that only says that the issuer could not be asked ends nothing,
// unless its reason is [core.CutOff]. Recheck is meant for this module's transports.
func Recheck(ctx context.Context, admit func(context.Context) error) error {
	ended, cancel := context.WithCancel(ctx)
	cancel()
	err := admit(ended)
	if err == nil {
		return nil
	}
	refusal := core.AsError(err)
	isUndecided := refusal.Code == core.TemporarilyUnavailable && refusal.Reason != core.CutOff
	if isUndecided {
		return nil
	}
	return err
}

// MarkInUse records that key has set up an association. Uploads of other tokens then never evict its token.
func (v *Verifier) MarkInUse(key *core.Key) { v.held.find(key, true) }

// heldTokenFor returns the token for a request that carries none: the one held for the key of its association.
func (v *Verifier) heldTokenFor(proof core.Proof) (*core.Token, error) {
	key := core.AssociationKey(proof)
	if key == nil {
		return nil, core.Refuse(core.InvalidToken, "the request carries no access token").Because(core.NoToken)
	}
	token := v.held.find(key, true)
	if token == nil {
		return nil, core.Refuse(core.InvalidToken, "this session's token has expired or was dropped; send a valid one")
	}
	return token, nil
}

// checkAssociation checks that the token is bound to the association's key, and that the key is for that kind of
// association. DTLS and OSCORE themselves ensure freshness and detect replays.
func checkAssociation(p *presentation) error {
	cnf := &p.token.Claims.Confirmation
	isSameKey := cnf.Confirms(core.AssociationKey(p.Proof))
	isSameProfile := core.ProfileOfKey(cnf.Key).Traits().Proof == p.Proof.Kind()
	if !isSameKey || !isSameProfile {
		return core.Refuse(core.InvalidToken, "the token is bound to another key than the session's")
	}
	return nil
}
