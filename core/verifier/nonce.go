package verifier

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"sync/atomic"
	"time"

	"github.com/edgeauth/edgeauth/internal/b64"
	"github.com/edgeauth/edgeauth/internal/secret"
)

// Nonce returns the value for a DPoP-Nonce header (RFC 9449 §8).
func (v *Verifier) Nonce() string { return v.nonces.of(v.nonces.period(v.config.Now())) }

// RequiresNonce reports whether every DPoP proof needs one. Else only a refusal asks for it.
func (v *Verifier) RequiresNonce() bool { return v.config.RequireNonce }

// nonces need no table: each is a MAC of the period in which it was handed out,
// and is good until the next period ends. A restart voids them all.
type nonces struct {
	key          []byte
	periodLength time.Duration
	// generation counts the clock's steps back, after which periods come again.
	generation atomic.Uint32
}

func newNonces(lifetime time.Duration) *nonces {
	return &nonces{key: secret.Bytes(32), periodLength: max(lifetime/2, time.Millisecond)}
}

func (n *nonces) period(now time.Time) int64 { return now.UnixMilli() / n.periodLength.Milliseconds() }

func (n *nonces) of(period int64) string { return n.mac(binary.AppendVarint(nil, period)) }

func (n *nonces) mac(input []byte) string { return b64.Encode(n.sum(input)[:18]) }

// sum also serves Jpop and cnonce. The three differ in the length of their input.
func (n *nonces) sum(input []byte) []byte {
	mac := hmac.New(sha256.New, n.key)
	mac.Write(binary.BigEndian.AppendUint32(nil, n.generation.Load()))
	mac.Write(input)
	return mac.Sum(nil)
}

func (n *nonces) valid(nonce string, now time.Time) bool {
	period := n.period(now)
	return hmac.Equal([]byte(nonce), []byte(n.of(period))) || hmac.Equal([]byte(nonce), []byte(n.of(period-1)))
}
