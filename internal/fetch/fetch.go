// Package fetch gets the documents at URLs that tokens and clients name, without
// letting those reach into the network around the node.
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
	// Networks are open, although they are not public.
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
		if err != nil || u.Scheme != "https" || u.Hostname() == "" || u.User != nil || u.Path != "" && u.Path != "/" {
			return nil, fmt.Errorf("%q must be an origin such as https://keys.example, with no path", text)
		}
		config.Origins[i] = urlnorm.Origin(u)
	}
	config.MaxBytes, config.Timeout = cmp.Or(config.MaxBytes, defaults.FetchBytes), cmp.Or(config.Timeout, defaults.FetchTimeout)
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
	// No proxy, which would resolve names out of our sight.
	f.transport = &http.Transport{
		DialContext: f.dial, DisableKeepAlives: true, MaxResponseHeaderBytes: 16 << 10, TLSHandshakeTimeout: config.Timeout,
		TLSClientConfig: &tls.Config{RootCAs: config.Roots, Time: config.Now, MinVersion: tls.VersionTLS12},
	}
	return f, nil
}

// Check says why a URL may not be fetched, without touching the network.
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

// dial connects to the very address that it has checked, so a second answer from DNS changes nothing.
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
	literal, err := netip.ParseAddr(host)
	addresses := []netip.Addr{literal}
	if err != nil {
		if addresses, err = f.config.Resolve(ctx, host); err != nil {
			return nil, err
		}
	}
	failures := []error{fmt.Errorf("no address of %s could be used", host)}
	for _, address := range addresses {
		if address = address.Unmap(); !f.isOpen(address) {
			failures = append(failures, fmt.Errorf("%s is not public, and its network has not been opened", address))
			continue
		}
		conn, err := f.config.Dial(ctx, netip.AddrPortFrom(address, uint16(port)))
		if err == nil {
			return conn, nil
		}
		failures = append(failures, err)
	}
	return nil, errors.Join(failures...)
}

// special lists what IsGlobalUnicast and IsPrivate let through and is not public
// (RFC 6890), and the prefixes that embed an IPv4 address.
var special = []netip.Prefix{
	netip.MustParsePrefix("0.0.0.0/8"), netip.MustParsePrefix("100.64.0.0/10"), netip.MustParsePrefix("192.0.0.0/24"),
	netip.MustParsePrefix("198.18.0.0/15"), netip.MustParsePrefix("240.0.0.0/4"),
	netip.MustParsePrefix("2001::/32"), netip.MustParsePrefix("2002::/16"),
}

// globalIPv6 is all that is handed out. NAT64 and site-local addresses lie outside it.
var globalIPv6 = netip.MustParsePrefix("2000::/3")

func (f *Fetcher) isOpen(address netip.Addr) bool {
	holdsIt := func(network netip.Prefix) bool { return network.Contains(address.WithZone("")) }
	return slices.ContainsFunc(f.config.Networks, holdsIt) ||
		address.IsGlobalUnicast() && !address.IsPrivate() && (address.Is4() || holdsIt(globalIPv6)) && !slices.ContainsFunc(special, holdsIt)
}
