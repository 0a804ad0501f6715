package config

import (
	"cmp"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"
)

// ParseDuration is time.ParseDuration that also takes whole days, as "90d".
func ParseDuration(text string) (time.Duration, error) {
	number, inDays := strings.CutSuffix(text, "d")
	if days, err := strconv.ParseUint(number, 10, 16); inDays && err == nil {
		return time.Duration(days) * 24 * time.Hour, nil
	}
	return time.ParseDuration(text)
}

// A duration is a struct so that a bare number cannot pass for nanoseconds.
type duration struct {
	time.Duration
	// invalid is the text of the file if that is no duration of a second or more.
	invalid string
}

func durationOf(d time.Duration) duration { return duration{Duration: d} }

// UnmarshalText leaves reporting a bad value to check, which can name its key.
func (d *duration) UnmarshalText(text []byte) error {
	parsed, err := ParseDuration(string(text))
	isValid := err == nil && parsed >= time.Second
	if isValid {
		*d = durationOf(parsed)
	} else {
		*d = duration{invalid: cmp.Or(string(text), " ")}
	}
	return nil
}

// check accepts a duration that has not been set.
func (d duration) check(key string) error {
	if d.invalid == "" {
		return nil
	}
	const format = `%s is %q, and must be a second or more in the units s, m, h or d, such as "90s" or "24h"`
	return fmt.Errorf(format, key, d.invalid)
}

// A network is an IP prefix, or one address.
type network struct{ prefix netip.Prefix }

func (n *network) UnmarshalText(text []byte) error {
	if address, err := netip.ParseAddr(string(text)); err == nil {
		n.prefix = netip.PrefixFrom(address.Unmap(), address.Unmap().BitLen())
		return nil
	}
	prefix, err := netip.ParsePrefix(string(text))
	if err != nil {
		return fmt.Errorf("%q must be an IP address or a network such as 10.0.0.0/8", text)
	}
	n.prefix = prefix
	return nil
}

// Prefixes converts a setting that lists networks.
func Prefixes(networks []network) []netip.Prefix {
	var prefixes []netip.Prefix
	for _, n := range networks {
		prefixes = append(prefixes, n.prefix)
	}
	return prefixes
}
