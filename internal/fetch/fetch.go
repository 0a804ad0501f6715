// Package fetch gets the documents at URLs that tokens and clients name. It prevents server-side request forgery
// (SSRF): it asks only the configured origins, and connects only to public addresses and the configured networks.
package fetch

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"time"

	"github.com/edgeauth/edgeauth/internal/defaults"
	"github.com/edgeauth/edgeauth/internal/wire/urlnorm"
)

// Config says what may be fetched. The zero value allows nothing.
type Config struct {
	// Origins are the only ones that may be asked.
	Origins []string
	// Networks may be connected to, although they are not public.
	Networks []netip.Prefix
	Roots    *x509.CertPool
	MaxBytes int
	Timeout  time.Duration
	Now      func() time.Time
	// Resolve and Dial default to the system's.
	Resolve func(ctx context.Context, host string) ([]netip.Addr, error)
	Dial    func(ctx context.Context, address netip.AddrPort) (net.Conn, error)
}

// A Fetcher is safe for concurrent use.
type Fetcher struct {
	config    Config
	transport *http.Transport
}

// New checks config and returns its Fetcher.
func New(config Config) (*Fetcher, error) {
	config.Origins = slices.Clone(config.Origins)
	for i, text := range config.Origins {
		u, err := url.Parse(text)
		if err != nil || !isHTTPSOrigin(u) {
			return nil, fmt.Errorf("%q must be an origin such as https://keys.example, with no path", text)
		}
		config.Origins[i] = urlnorm.Origin(u)
	}
	config.MaxBytes = cmp.Or(config.MaxBytes, defaults.FetchBytes)
	config.Timeout = cmp.Or(config.Timeout, defaults.FetchTimeout)
	if config.Resolve == nil {
		config.Resolve = func(ctx context.Context, host string) ([]netip.Addr, error) {
			return net.DefaultResolver.LookupNetIP(ctx, "ip", host)
		}
	}
	if config.Dial == nil {
		config.Dial = func(ctx context.Context, address netip.AddrPort) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "tcp", address.String())
		}
	}
	f := &Fetcher{config: config}
	// The transport has no proxy, because a proxy would resolve names itself and so bypass the check of addresses.
	f.transport = &http.Transport{
		DialContext:            f.dial,
		DisableKeepAlives:      true,
		MaxResponseHeaderBytes: 16 << 10,
		TLSHandshakeTimeout:    config.Timeout,
		TLSClientConfig:        &tls.Config{RootCAs: config.Roots, Time: config.Now, MinVersion: tls.VersionTLS12},
	}
	return f, nil
}

func isHTTPSOrigin(u *url.URL) bool {
	hasPath := u.Path != "" && u.Path != "/"
	return u.Scheme == "https" && u.Hostname() != "" && u.User == nil && !hasPath
}

// Check returns an error if a URL may not be fetched. It does not use the network.
func (f *Fetcher) Check(target string) error {
	u, err := url.Parse(target)
	if err != nil || u.Scheme != "https" || u.User != nil {
		return fmt.Errorf("%.80q must be an https URL without a user", target)
	}
	if origin := urlnorm.Origin(u); !slices.Contains(f.config.Origins, origin) {
		return fmt.Errorf("%.80q is not among the origins that may be fetched", origin)
	}
	return nil
}

// Get returns the document at target.
func (f *Fetcher) Get(ctx context.Context, target string) ([]byte, error) {
	if err := f.Check(target); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, f.config.Timeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, target, nil)
	if err != nil {
		return nil, err
	}
	return Read(f.transport, request, f.config.MaxBytes)
}

// Read returns the body of a 200 response, up to limit bytes. It follows no redirect.
func Read(transport http.RoundTripper, request *http.Request, limit int) ([]byte, error) {
	response, err := transport.RoundTrip(request)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", request.URL, err)
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s answered with status %d", request.URL, response.StatusCode)
	}
	body, err := io.ReadAll(io.LimitReader(response.Body, int64(limit)+1))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", request.URL, err)
	}
	if len(body) > limit {
		return nil, fmt.Errorf("%s is larger than %d bytes", request.URL, limit)
	}
	return body, nil
}

// dial connects to the same address that it has checked, which prevents DNS rebinding.
func (f *Fetcher) dial(ctx context.Context, _, hostPort string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, f.config.Timeout)
	defer cancel()
	host, portText, err := net.SplitHostPort(hostPort)
	if err != nil {
		return nil, err
	}
	port, err := net.LookupPort("tcp", portText)
	if err != nil {
		return nil, err
	}
	addresses, err := f.resolve(ctx, host)
	if err != nil {
		return nil, err
	}
	failures := []error{fmt.Errorf("no address of %s could be used", host)}
	for _, address := range addresses {
		address = address.Unmap()
		if !f.isAllowed(address) {
			failures = append(failures, fmt.Errorf("%s is not public, and its network has not been opened", address))
			continue
		}
		conn, err := f.config.Dial(ctx, netip.AddrPortFrom(address, uint16(port)))
		if err != nil {
			failures = append(failures, err)
			continue
		}
		return conn, nil
	}
	return nil, errors.Join(failures...)
}

// resolve returns the addresses of host, which is a name or itself an address.
func (f *Fetcher) resolve(ctx context.Context, host string) ([]netip.Addr, error) {
	literal, err := netip.ParseAddr(host)
	if err != nil {
		return f.config.Resolve(ctx, host)
	}
	return []netip.Addr{literal}, nil
}

// special lists what IsGlobalUnicast and IsPrivate let through and is not public
// (RFC 6890), and the prefixes that embed an IPv4 address.
var special = []netip.Prefix{
	netip.MustParsePrefix("0.0.0.0/8"),     // this network
	netip.MustParsePrefix("100.64.0.0/10"), // carrier-grade NAT
	netip.MustParsePrefix("192.0.0.0/24"),  // IETF protocol assignments
	netip.MustParsePrefix("198.18.0.0/15"), // benchmarking
	netip.MustParsePrefix("240.0.0.0/4"),   // reserved
	netip.MustParsePrefix("2001::/32"),     // Teredo
	netip.MustParsePrefix("2002::/16"),     // 6to4
}

// globalIPv6 holds all public IPv6 addresses. NAT64 and site-local addresses lie outside it.
var globalIPv6 = netip.MustParsePrefix("2000::/3")

// isAllowed reports whether address is in a configured network, or public.
func (f *Fetcher) isAllowed(address netip.Addr) bool {
	containsIt := func(network netip.Prefix) bool { return network.Contains(address.WithZone("")) }
	if slices.ContainsFunc(f.config.Networks, containsIt) {
		return true
	}
	isGlobal := address.IsGlobalUnicast() && !address.IsPrivate()
	isAssigned := address.Is4() || containsIt(globalIPv6)
	isSpecial := slices.ContainsFunc(special, containsIt)
	return isGlobal && isAssigned && !isSpecial
}
