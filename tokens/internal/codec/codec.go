// Package codec holds the rules that the token formats share.
package codec

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// Malformed refuses a token that cannot be decoded.
func Malformed(err error) *core.Error {
	return core.Refuse(core.InvalidToken, "the token is malformed: %v", err).Because(core.Malformed)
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

// Thumbprint converts the value of a confirmation member, which must have the length of a SHA-256 hash.
func Thumbprint(name string, value []byte) (*core.Thumbprint, error) {
	if len(value) != len(core.Thumbprint{}) {
		return nil, fmt.Errorf("%s must be a SHA-256 hash", name)
	}
	return new(core.Thumbprint(value)), nil
}
