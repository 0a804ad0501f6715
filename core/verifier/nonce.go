package verifier

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"sync/atomic"
	"time"

	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

// Nonce returns the value for a DPoP-Nonce header (RFC 9449 §8).
func (v *Verifier) Nonce() string { return v.nonces.of(v.nonces.period(v.config.Now())) }

// RequiresNonce reports whether every DPoP proof needs one. Else only a refusal asks for it.
func (v *Verifier) RequiresNonce() bool { return v.config.RequireNonce }

// nonces need no table: each is a MAC of the period in which it was handed out,
// and is good until the next period ends. A restart voids the MAC under key.
type nonces struct {
	key []byte
	// sharedKey, if set, makes a second MAC, which other verifiers can check too.
	sharedKey    []byte
	periodLength time.Duration
	// generation counts the clock's steps back, after which periods come again.
	generation atomic.Uint32
}

func newNonces(lifetime time.Duration, sharedKey []byte) *nonces {
	return &nonces{key: secret.Bytes(32), sharedKey: sharedKey, periodLength: max(lifetime/2, time.Millisecond)}
}

func (n *nonces) period(now time.Time) int64 { return now.UnixMilli() / n.periodLength.Milliseconds() }

func (n *nonces) of(period int64) string { return n.mac(binary.AppendVarint(nil, period)) }

const macBytes, macLetters = 18, 24

func (n *nonces) mac(input []byte) string {
	own := b64.Encode(n.sum(input)[:macBytes])
	if n.sharedKey == nil {
		return own
	}
	shared := hmac.New(sha256.New, n.sharedKey)
	shared.Write(input)
	return own + b64.Encode(shared.Sum(nil)[:macBytes])
}

// check also says whether this process has made the MAC, which only then shows that a proof is no older than it.
func (n *nonces) check(given, want string) (valid, own bool) {
	own = hmac.Equal([]byte(given), []byte(want))
	shared := len(want) - macLetters
	return own || n.sharedKey != nil && len(given) == len(want) && hmac.Equal([]byte(given[shared:]), []byte(want[shared:])), own
}

// sum also serves Jpop and cnonce. The three differ in the length of their input.
func (n *nonces) sum(input []byte) []byte {
	mac := hmac.New(sha256.New, n.key)
	mac.Write(binary.BigEndian.AppendUint32(nil, n.generation.Load()))
	mac.Write(input)
	return mac.Sum(nil)
}

func (n *nonces) valid(nonce string, now time.Time) (valid, own bool) {
	if nonce == "" {
		return false, false
	}
	periods := []int64{0, -1, 1}
	if n.sharedKey == nil { // only another verifier's clock can be ahead
		periods = periods[:2]
	}
	for _, offset := range periods {
		if valid, own = n.check(nonce, n.of(n.period(now)+offset)); valid {
			break
		}
	}
	return valid, own
}
