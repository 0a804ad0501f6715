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

// RequiresNonce reports whether every DPoP proof needs one. Otherwise only a refusal asks for it.
func (v *Verifier) RequiresNonce() bool { return v.config.RequireNonce }

// nonces makes and checks nonces without a table. Each is a MAC of the period in which it was handed out, and is
// valid until the next period ends. Each process has a new key, so a restart invalidates the MAC under that key.
type nonces struct {
	key []byte
	// sharedKey, if set, makes a second MAC, which other verifiers can check too.
	sharedKey    []byte
	periodLength time.Duration
	// generation counts how often the clock has jumped back. It is part of the MAC, because periods then repeat.
	generation atomic.Uint32
}

func newNonces(lifetime time.Duration, sharedKey []byte) *nonces {
	return &nonces{key: secret.Bytes(32), sharedKey: sharedKey, periodLength: max(lifetime/2, time.Millisecond)}
}

func (n *nonces) period(now time.Time) int64 { return now.UnixMilli() / n.periodLength.Milliseconds() }

func (n *nonces) of(period int64) string { return n.mac(binary.AppendVarint(nil, period)) }

// A MAC has macBytes, which are macLetters in base64url.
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

// compare reports whether a nonce is valid, and whether it is this process's own. One from another verifier is
// valid by its shared MAC. Only an own nonce shows that a proof was made after this process started.
func (n *nonces) compare(given, want string) (valid, own bool) {
	if hmac.Equal([]byte(given), []byte(want)) {
		return true, true
	}
	if n.sharedKey == nil || len(given) != len(want) {
		return false, false
	}
	sharedStart := len(want) - macLetters
	return hmac.Equal([]byte(given[sharedStart:]), []byte(want[sharedStart:])), false
}

// sum is the MAC of DPoP nonces, Jpop nonces and cnonces. Their inputs differ in length, so none passes as another.
func (n *nonces) sum(input []byte) []byte {
	mac := hmac.New(sha256.New, n.key)
	mac.Write(binary.BigEndian.AppendUint32(nil, n.generation.Load()))
	mac.Write(input)
	return mac.Sum(nil)
}

// checkDPoP compares a DPoP nonce with those of the current period and its neighbours.
func (n *nonces) checkDPoP(nonce string, now time.Time) (valid, own bool) {
	if nonce == "" {
		return false, false
	}
	offsets := []int64{0, -1, 1}
	if n.sharedKey == nil { // only another verifier's clock can be ahead
		offsets = offsets[:2]
	}
	for _, offset := range offsets {
		valid, own = n.compare(nonce, n.of(n.period(now)+offset))
		if valid {
			return true, own
		}
	}
	return false, false
}
