// Package codec holds the rules that the token formats share.
package codec

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rsa"
	"errors"
	"fmt"
	"math"
	"math/big"
	"slices"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// Malformed refuses a token that cannot be decoded.
func Malformed(err error) *core.Error {
	return core.Refuse(core.InvalidToken, "the token is malformed: %v", err).Because(core.Malformed)
}

// Trust is the keys that may open one layer of a token.
type Trust struct {
	Keys core.KeySource
	// Issuer is set once an outer layer has shown whose token it is.
	Issuer string
	// Claimed, if set, reads the issuer that a verified layer names. It decides between issuers that share a key.
	Claimed func() string
}

// Find returns the trusted key that opens a layer. The header's key ID and
// algorithm only narrow the search: a key is tried with its own algorithm alone.
func (t Trust) Find(ctx context.Context, id string, algorithm core.Algorithm, opens func(*core.Key) bool) (core.TrustedKey, error) {
	var known, tried bool
	candidates := t.Keys.TrustedKeys(ctx, id)
	for _, trusted := range candidates {
		if t.Issuer != "" && trusted.Issuer != t.Issuer {
			continue
		}
		known = true
		if trusted.Key.Algorithm() != algorithm {
			continue
		}
		if opens(trusted.Key) {
			return t.settleIssuer(trusted, candidates)
		}
		tried = true
	}
	switch {
	case tried && algorithm.IsCipher():
		return core.TrustedKey{}, core.Refuse(core.InvalidToken, "the token does not decrypt under key %.40q", id)
	case tried:
		return core.TrustedKey{}, core.Refuse(core.InvalidToken, "the token's signature does not verify under key %.40q", id)
	case known:
		return core.TrustedKey{}, core.Refuse(core.InvalidToken, "key %.40q is not for the token's algorithm, %s", id, algorithm)
	}
	return core.TrustedKey{}, core.Refuse(core.InvalidToken, "the token's key %.40q is unknown here; is it meant for another server?", id).Because(core.UnknownKey)
}

// settleIssuer keeps one issuer's token from passing as another's, under that one's rules.
func (t Trust) settleIssuer(found core.TrustedKey, candidates []core.TrustedKey) (core.TrustedKey, error) {
	isRival := func(other core.TrustedKey) bool { return other.Issuer != found.Issuer && other.Key.Equal(found.Key) }
	if t.Issuer != "" || !slices.ContainsFunc(candidates, isRival) {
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
	return core.TrustedKey{}, core.Refuse(core.InvalidToken, "several issuers have the token's key, and it is not clear whose it is")
}

// Date converts a NumericDate (RFC 7519 §2).
func Date(name string, seconds float64) (time.Time, error) {
	const year10000 = 253402300800
	if math.IsNaN(seconds) || seconds < 0 || seconds >= year10000 {
		return time.Time{}, fmt.Errorf("%s is out of range; it counts seconds since 1970", name)
	}
	whole, fraction := math.Modf(seconds)
	return time.Unix(int64(whole), int64(fraction*1e9)), nil
}

// Lifetime converts exi (RFC 9200 §5.10.3).
func Lifetime(seconds float64) (time.Duration, error) {
	if math.IsNaN(seconds) || seconds < 0 || seconds > math.MaxUint32 {
		return 0, errors.New("exi is out of range; it counts seconds")
	}
	return time.Duration(seconds) * time.Second, nil
}

// Seconds returns the NumericDate of t, or zero for the zero time.
func Seconds(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.Unix()
}

// Thumbprint checks the length of a confirmation member.
func Thumbprint(name string, value []byte) (*core.Thumbprint, error) {
	if len(value) != len(core.Thumbprint{}) {
		return nil, fmt.Errorf("%s must be a SHA-256 hash", name)
	}
	return new(core.Thumbprint(value)), nil
}

// ECPoint builds a public key from coordinates of the curve's full width (RFC 7518 §6.2.1.2).
func ECPoint(curve elliptic.Curve, x, y []byte) (crypto.PublicKey, error) {
	if size := curve.Params().BitSize / 8; len(x) != size || len(y) != size {
		return nil, fmt.Errorf("the key's x and y must have %d bytes each", size)
	}
	public, err := ecdsa.ParseUncompressedPublicKey(curve, slices.Concat([]byte{4}, x, y))
	if err != nil {
		return nil, errors.New("the key is not a point on its curve")
	}
	return public, nil
}

// RSAKey builds a public key, which core.NewPublicKey then validates.
func RSAKey(modulus, exponent []byte) (crypto.PublicKey, error) {
	e := new(big.Int).SetBytes(exponent)
	if e.BitLen() > 31 {
		return nil, errors.New("the RSA key's exponent is too large")
	}
	return &rsa.PublicKey{N: new(big.Int).SetBytes(modulus), E: int(e.Int64())}, nil
}
