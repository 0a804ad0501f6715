package udpsock

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/edgeauth/edgeauth/internal/secret"
)

// challengePeriod is how often the values change. A value is valid in its own period and in the next.
const challengePeriod = 5 * time.Minute

// A Challenger makes values that a sender can return only if it really receives at its address: DTLS cookies
// (RFC 6347 §4.2.1) and CoAP Echo values (RFC 9175, Appendix A). A value is a MAC, so a challenge needs no state.
type Challenger struct {
	key  []byte
	size int
	now  func() time.Time
}

// NewChallenger returns a Challenger with a new key, whose values have size bytes.
func NewChallenger(size int, now func() time.Time) *Challenger {
	return &Challenger{key: secret.Bytes(sha256.Size), size: size, now: now}
}

// Value returns the challenge for an address. It is valid only together with the same subject.
func (c *Challenger) Value(address netip.AddrPort, subject []byte) []byte {
	return c.valueAt(c.now(), address, subject)
}

// IsValid reports whether Value has recently returned value for this address and subject.
func (c *Challenger) IsValid(value []byte, address netip.AddrPort, subject []byte) bool {
	if len(value) != c.size {
		return false
	}
	now := c.now()
	return hmac.Equal(value, c.valueAt(now, address, subject)) ||
		hmac.Equal(value, c.valueAt(now.Add(-challengePeriod), address, subject))
}

func (c *Challenger) valueAt(at time.Time, address netip.AddrPort, subject []byte) []byte {
	ip := address.Addr().As16()
	input := binary.BigEndian.AppendUint64(ip[:], uint64(at.Truncate(challengePeriod).Unix()))
	input = binary.BigEndian.AppendUint16(input, address.Port())
	mac := hmac.New(sha256.New, c.key)
	mac.Write(input)
	mac.Write(subject)
	return mac.Sum(nil)[:c.size]
}
