package codec

import (
	"context"
	"slices"

	"github.com/edgeauth/edgeauth/core"
)

// Trust holds the keys that may verify or decrypt one layer of a token. A token that is signed and then encrypted has
// two layers, and both must come from the same issuer.
type Trust struct {
	Keys core.KeySource
	// Issuer is set once an outer layer has identified the issuer. The keys of other issuers are then ignored.
	Issuer string
	// Claimed, if set, returns the issuer that a verified layer names. It decides between issuers that share a key.
	Claimed func() string
}

// Find returns the trusted key for which opens reports true. The header's key ID and algorithm only narrow the search:
// a key is tried with its own algorithm and no other.
func (t Trust) Find(
	ctx context.Context, id string, algorithm core.Algorithm, opens func(*core.Key) bool,
) (core.TrustedKey, error) {
	return t.FindAmong(ctx, id, []core.Algorithm{algorithm}, opens)
}

// FindAmong is Find for a header that is the same for keys of several algorithms. An error names the first of them.
func (t Trust) FindAmong(
	ctx context.Context, id string, algorithms []core.Algorithm, opens func(*core.Key) bool,
) (core.TrustedKey, error) {
	var known, tried bool
	candidates := t.Keys.TrustedKeys(ctx, id)
	for _, trusted := range candidates {
		if t.Issuer != "" && trusted.Issuer != t.Issuer {
			continue
		}
		known = true
		if !slices.Contains(algorithms, trusted.Key.Algorithm()) {
			continue
		}
		if opens(trusted.Key) {
			return t.resolveIssuer(trusted, candidates)
		}
		tried = true
	}
	algorithm := algorithms[0]
	var refusal *core.Error
	switch {
	case tried && algorithm.IsCipher():
		refusal = core.Refuse(core.InvalidToken, "the token does not decrypt under key %.40q", id)
	case tried:
		refusal = core.Refuse(core.InvalidToken, "the token's signature does not verify under key %.40q", id)
	case known:
		refusal = core.Refuse(core.InvalidToken, "key %.40q is not for the token's algorithm, %s", id, algorithm)
	default:
		const hint = "the token's key %.40q is unknown here; is it meant for another server?"
		refusal = core.Refuse(core.InvalidToken, hint, id).Because(core.UnknownKey)
	}
	return core.TrustedKey{}, refusal
}

// resolveIssuer decides whose token it is, if several issuers share the key that was found. The token must then name
// one of them. Otherwise a token of issuer A could be accepted under the rules for issuer B, only because B is listed
// first.
func (t Trust) resolveIssuer(found core.TrustedKey, candidates []core.TrustedKey) (core.TrustedKey, error) {
	sharesKey := func(other core.TrustedKey) bool { return other.Issuer != found.Issuer && other.Key.Equal(found.Key) }
	if t.Issuer != "" || !slices.ContainsFunc(candidates, sharesKey) {
		return found, nil
	}
	if t.Claimed != nil {
		claimed := t.Claimed()
		for _, candidate := range candidates {
			if candidate.Issuer == claimed && candidate.Key.Equal(found.Key) {
				return candidate, nil
			}
		}
	}
	return core.TrustedKey{}, core.Refuse(core.InvalidToken,
		"several issuers have the token's key, and it is not clear whose it is")
}
