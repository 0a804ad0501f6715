package verifier

import (
	"cmp"
	"context"
	"errors"

	"github.com/edgeauth/edgeauth/core"
)

// boundKey returns the key that the token is bound to, unless the proof names another. It runs only after the
// token's protection and claims have been checked, so an unauthenticated client cannot make the server fetch a URL.
func (v *Verifier) boundKey(ctx context.Context, token *core.Token, signature *core.Signature) (*core.Key, error) {
	confirmation := token.Claims.Confirmation
	carried := signature.Key
	switch {
	case isCertificateBound(confirmation):
		return nil, core.Refuse(core.InvalidToken,
			"the token is bound to a TLS certificate; send it as Bearer over mutual TLS")
	case confirmation.Key != nil:
		if carried != nil && !carried.Equal(confirmation.Key) {
			return nil, errOtherKey()
		}
		return confirmation.Key, nil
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

// isNamed reports whether confirmation names key. A kid matches the key's thumbprint (RFC 7800 §3.4). It matches
// the key's own ID only if the key is registered, because the sender chooses the ID of a key in a proof.
func isNamed(key *core.Key, confirmation core.Confirmation, registered bool) bool {
	id := confirmation.KeyID
	if key == nil || !confirmation.HasOnlyKeyID() {
		return confirmation.Confirms(key)
	}
	return id == key.JWKThumbprint().String() || registered && id == key.ID()
}

// registeredKey looks up what the token's client, or the client in cid, has registered with the issuer.
func (v *Verifier) registeredKey(ctx context.Context, token *core.Token, signature *core.Signature) (*core.Key, error) {
	confirmation := token.Claims.Confirmation
	takesAnyKeyOfClient := confirmation.ClientID != ""
	registered, err := v.keysOfClient(ctx, token.ProtectedBy, cmp.Or(confirmation.ClientID, token.Claims.ClientID))
	if err != nil && !errors.Is(err, core.ErrNotFound) {
		return nil, err
	}
	key := registered.Key
	if key == nil && registered.KeySetURL != "" && takesAnyKeyOfClient {
		return v.publishedKey(ctx, registered, signature)
	}
	if key != nil {
		matchesToken := takesAnyKeyOfClient || isNamed(key, confirmation, true)
		matchesProof := signature.Key == nil || signature.Key.Equal(key)
		if matchesToken && matchesProof {
			return key, nil
		}
	}
	clientIsUnknown := key == nil && takesAnyKeyOfClient
	if signature.Key != nil && !clientIsUnknown {
		return nil, errOtherKey()
	}
	return nil, core.Refuse(core.InvalidToken, "the token only names its key, which this server does not know; "+
		"put the public key into the proof's jwk header, or register it")
}

func (v *Verifier) keysOfClient(ctx context.Context, issuer, clientID string) (core.Confirmation, error) {
	if v.config.ClientKeys == nil {
		return core.Confirmation{}, core.ErrNotFound
	}
	return v.config.ClientKeys.ClientKeys(ctx, issuer, clientID)
}

// publishedKey picks a key from the client's JWK Set: by the token's kid, and otherwise by the proof's key or kid.
func (v *Verifier) publishedKey(
	ctx context.Context, confirmation core.Confirmation, signature *core.Signature,
) (*core.Key, error) {
	found, members, err := v.findPublished(ctx, confirmation, func(published core.PublishedKey) bool {
		if signature.Key != nil {
			return signature.Key.Equal(published.Key)
		}
		return confirmation.KeyID != "" || signature.KeyID == "" || signature.KeyID == published.Key.ID()
	})
	if err != nil {
		return nil, err
	}
	namesNoKey := confirmation.KeyID == "" && signature.KeyID == "" && signature.Key == nil
	if members > 1 && namesNoKey {
		return nil, core.Refuse(core.InvalidToken, "the client has several keys, so the proof needs a kid")
	}
	return found.Key, nil
}

// findPublished returns the first key of the confirmation's JWK Set that wanted accepts and that has the
// confirmation's kid, if there is one. It also returns the number of keys in the set.
func (v *Verifier) findPublished(
	ctx context.Context, confirmation core.Confirmation, wanted func(core.PublishedKey) bool,
) (found core.PublishedKey, members int, err error) {
	if v.config.KeySets == nil {
		return found, 0, core.Refuse(core.InvalidToken, "the token's key is at a URL, and this server fetches none")
	}
	found, members, err = v.config.KeySets.FindKey(ctx, confirmation.KeySetURL, func(published core.PublishedKey) bool {
		hasWantedID := confirmation.KeyID == "" || confirmation.KeyID == published.Key.ID()
		return hasWantedID && wanted(published)
	})
	if errors.Is(err, core.ErrNotFound) {
		return found, members, core.Refuse(core.InvalidToken,
			"the token is bound to another key than the proof's, or its JWK Set no longer has that key")
	}
	return found, members, err
}

// checkSignedByBoundKey verifies a signature with the token's key and that key's own algorithm, and then checks
// channel binding. It returns the key.
func (v *Verifier) checkSignedByBoundKey(
	ctx context.Context, p *presentation, signature *core.Signature,
) (*core.Key, error) {
	const code = core.InvalidToken
	key, err := v.boundKey(ctx, p.token, signature)
	if err != nil {
		return nil, err
	}
	switch {
	case key.Algorithm() == core.PSK:
		return nil, core.Refuse(code,
			"the token's key is only for DTLS; ask for a token with token_type=pop and alg=HS256")
	case key.Algorithm() != signature.Algorithm:
		return nil, core.Refuse(code,
			"the proof uses %s, and the token's key is for %s", signature.Algorithm, key.Algorithm())
	case !v.clientKeys.verify(key, signature.Signed, signature.Value):
		return nil, core.Refuse(code, "the proof's signature does not verify under the token's key")
	}
	if err := checkChannel(p, signature, code); err != nil {
		return nil, err
	}
	return key, nil
}
