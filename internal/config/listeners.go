package config

import (
	"cmp"
	"fmt"
	"net"
	"strconv"
	"strings"

	"github.com/edgeauth/edgeauth/internal/defaults"
)

// Off stands in place of an address to turn a listener off.
const Off = "off"

// Listeners are the addresses of a node, each host:port or Off. Port 0 takes a free port.
type Listeners struct {
	HTTPS string `toml:"https" json:"https,omitempty"`
	HTTP  string `toml:"http" json:"http,omitempty"`
	CoAP  string `toml:"coap" json:"coap,omitempty"`
	CoAPS string `toml:"coaps" json:"coaps,omitempty"`
	// Metrics serves /metrics to anybody who reaches it, without TLS.
	Metrics string `toml:"metrics" json:"metrics,omitempty"`
}

// A Service is what a listener serves.
type Service int

// The services.
const (
	// API is the endpoints, the routes and an embedder's handlers.
	API Service = iota
	Metrics
)

// A Listener is a row of the table from which the defaults, the checks, the sockets, the servers and
// the flags of "serve" all follow.
type Listener struct {
	// Name is its key under [listen], and its flag.
	Name    string
	Help    string
	Default string
	// IsCoAP selects CoAP over UDP in place of HTTP over TCP, and IsSecure adds TLS or DTLS.
	IsCoAP   bool
	IsSecure bool
	Serves   Service
	// Address points to its field of Listeners.
	Address *string
}

// ListenersOf returns the table of listeners, with the addresses of l.
func ListenersOf(l *Listeners) []Listener {
	return []Listener{{
		Name:     "https",
		Help:     "HTTPS listener",
		Default:  "127.0.0.1:8443",
		IsSecure: true,
		Address:  &l.HTTPS,
	}, {
		Name:    "http",
		Help:    "plain HTTP listener, which issues no tokens",
		Default: Off,
		Address: &l.HTTP,
	}, {
		Name:    "coap",
		Help:    "plain CoAP and OSCORE listener",
		Default: "127.0.0.1:" + defaults.CoAPPort,
		IsCoAP:  true,
		Address: &l.CoAP,
	}, {
		Name:     "coaps",
		Help:     "CoAP over DTLS listener",
		Default:  "127.0.0.1:" + defaults.CoAPSPort,
		IsCoAP:   true,
		IsSecure: true,
		Address:  &l.CoAPS,
	}, {
		Name:    "metrics",
		Help:    "listener for Prometheus, without TLS",
		Default: Off,
		Serves:  Metrics,
		Address: &l.Metrics,
	}}
}

// WantsFreePort reports whether the system is to choose the listener's port.
func (l Listener) WantsFreePort() bool { return strings.HasSuffix(*l.Address, ":0") }

func defaultListeners() Listeners {
	var listeners Listeners
	for _, listener := range ListenersOf(&listeners) {
		*listener.Address = listener.Default
	}
	return listeners
}

func (l *Listeners) check() error {
	for _, listener := range ListenersOf(l) {
		if address := *listener.Address; address != Off && !isHostPort(address) {
			return fmt.Errorf("the %s listener is %q, and must be host:port or %q", listener.Name, address, Off)
		}
	}
	return nil
}

func isHostPort(address string) bool {
	_, port, err := net.SplitHostPort(address)
	if err != nil {
		return false
	}
	_, err = strconv.ParseUint(port, 10, 16)
	return err == nil
}

// overrideWith takes the addresses of other that are not empty.
func (l *Listeners) overrideWith(other Listeners) {
	overrides := ListenersOf(&other)
	for i, listener := range ListenersOf(l) {
		*listener.Address = cmp.Or(*overrides[i].Address, *listener.Address)
	}
}
