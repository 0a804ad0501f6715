package gateway

import (
	"errors"
	"net/http"
	"net/netip"
	"slices"
	"strings"
)

// serves reports whether the route matches requests for a host name.
func (r *Route) serves(host string) bool { return r.Host == "" || r.Host == host }

func (r *Route) checkHost() error {
	_, err := netip.ParseAddr(r.Host)
	isAddress := err == nil
	hasOtherCharacters := strings.Trim(r.Host, "abcdefghijklmnopqrstuvwxyz0123456789-_.") != ""
	if !isAddress && (hasOtherCharacters || strings.HasSuffix(r.Host, ".")) {
		return errors.New("host must be an ASCII name or an IP address, without scheme, port, wildcard or final dot")
	}
	return nil
}

// hostName returns the name in a Host header, in the form of Route.Host. Like nginx, it ignores whatever follows the
// colon. A malformed port could otherwise lead to one host at a proxy, and to another host's route here.
func hostName(host string) string {
	name, _, _ := strings.Cut(host, ":")
	if bracketed, isIPv6 := strings.CutPrefix(host, "["); isIPv6 {
		name, _, _ = strings.Cut(bracketed, "]")
	}
	return strings.ToLower(strings.TrimRight(name, "."))
}

func (t table) hasHosts() bool {
	return slices.ContainsFunc(t, func(r *route) bool { return r.Host != "" })
}

// namesOneHost reports whether a proxy has said which host its client asked for.
func namesOneHost(header http.Header) bool {
	hosts := strings.Join(header.Values("X-Forwarded-Host"), ",")
	return hosts != "" && !strings.Contains(hosts, ",")
}
