package verifier

import (
	"context"
	"errors"

	"github.com/edgeauth/edgeauth/core"
)

// boundKey returns the key that the token is bound to, and that the proof says
// it was made with. It runs only once the token's protection and claims have
// held, so no stranger can set off a fetch.
func (v *Verifier) boundKey(ctx context.Context, token *core.Token, signature *core.Signature) (*core.Key, error) {
	confirmation, carried := token.Claims.Confirmation, signature.Key
	switch {
	case isCertificateBound(confirmation):
		return nil, core.Refuse(core.InvalidToken, "the token is bound to a TLS certificate; send it as Bearer over mutual TLS")
	case confirmation.Key != nil && (carried == nil || carried.Equal(confirmation.Key)):
		return confirmation.Key, nil
	case confirmation.Key != nil:
		return nil, errOtherKey()
	case confirmation.KeySetURL != "":
		return v.publishedKey(ctx, confirmation, signature)
	case confirmation.ClientID == "" && isNamed(carried, confirmation, false):
		return carried, nil
	}
	return v.registeredKey(ctx, token, signature)
}

func errOtherKey() error {
	return core.Refuse(core.InvalidToken, "the token is bound to another key than the proof's")
}

// isNamed takes a kid for a thumbprint (RFC 7800 §3.4), and for the key's own
// label only if that comes from a registration.
func isNamed(key *core.Key, confirmation core.Confirmation, registered bool) bool {
	if key != nil && confirmation.KeyID != "" && confirmation == (core.Confirmation{KeyID: confirmation.KeyID}) {
		return confirmation.KeyID == key.JWKThumbprint().String() || registered && confirmation.KeyID == key.ID()
	}
	return confirmation.Confirms(key)
}

// registeredKey looks up what the token's client, or the client in cid, has registered with the issuer.
func (v *Verifier) registeredKey(ctx context.Context, token *core.Token, signature *core.Signature) (*core.Key, error) {
	confirmation := token.Claims.Confirmation
	anyOfTheClient, clientID := confirmation.ClientID != "", confirmation.ClientID
	if !anyOfTheClient {
		clientID = token.Claims.ClientID
	}
	registered, err := core.Confirmation{}, core.ErrNotFound
	if v.config.ClientKeys != nil {
		registered, err = v.config.ClientKeys.ClientKeys(ctx, token.ProtectedBy, clientID)
	}
	key := registered.Key
	switch {
	case err != nil && !errors.Is(err, core.ErrNotFound):
		return nil, err
	case key == nil && registered.KeySetURL != "" && anyOfTheClient:
		return v.publishedKey(ctx, registered, signature)
	case key != nil && (anyOfTheClient || isNamed(key, confirmation, true)) && (signature.Key == nil || signature.Key.Equal(key)):
		return key, nil
	case signature.Key != nil && (key != nil || !anyOfTheClient):
		return nil, errOtherKey()
	}
	return nil, core.Refuse(core.InvalidToken, "the token only names its key, which this server does not know; put the public key into the proof's jwk header, or register it")
}

// publishedKey picks from the set by the token's kid, and else by what the proof says.
func (v *Verifier) publishedKey(ctx context.Context, confirmation core.Confirmation, signature *core.Signature) (*core.Key, error) {
	found, members, err := v.findPublished(ctx, confirmation, func(published core.PublishedKey) bool {
		if signature.Key != nil {
			return signature.Key.Equal(published.Key)
		}
		return confirmation.KeyID != "" || signature.KeyID == "" || signature.KeyID == published.Key.ID()
	})
	if err == nil && members > 1 && confirmation.KeyID == "" && signature.KeyID == "" && signature.Key == nil {
		return nil, core.Refuse(core.InvalidToken, "the client has several keys, so the proof needs a kid")
	}
	return found.Key, err
}

func (v *Verifier) findPublished(ctx context.Context, confirmation core.Confirmation, wanted func(core.PublishedKey) bool) (core.PublishedKey, int, error) {
	if v.config.KeySets == nil {
		return core.PublishedKey{}, 0, core.Refuse(core.InvalidToken, "the token's key is at a URL, and this server fetches none")
	}
	found, members, err := v.config.KeySets.FindKey(ctx, confirmation.KeySetURL, func(published core.PublishedKey) bool {
		return (confirmation.KeyID == "" || confirmation.KeyID == published.Key.ID()) && wanted(published)
	})
	if errors.Is(err, core.ErrNotFound) {
		err = core.Refuse(core.InvalidToken, "the token is bound to another key than the proof's, or its JWK Set no longer has that key")
	}
	return found, members, err
}

// checkSignature holds the proof to the bound key's own algorithm, and then to its channel.
func (v *Verifier) checkSignature(p *presentation, key *core.Key, signature *core.Signature, code core.Code) error {
	switch {
	case key.Algorithm() == core.PSK:
		return core.Refuse(core.InvalidToken, "the token's key is only for DTLS; ask for a token with token_type=pop and alg=HS256")
	case key.Algorithm() != signature.Algorithm:
		return core.Refuse(code, "the proof uses %s, and the token's key is for %s", signature.Algorithm, key.Algorithm())
	case !v.clientKeys.verify(key, signature.Signed, signature.Value):
		return core.Refuse(code, "the proof's signature does not verify under the token's key")
	}
	return checkChannel(p, signature, code)
}
