package edgeauth

import (
	"net"
	"net/url"
)

// Addresses say where a node is found. A listener that is off is empty.
type Addresses struct {
	Issuer string `json:"issuer"`
	Listeners
	// ResourceOnly is set if the authorization server is off. Issuer is then only the node's URL.
	ResourceOnly bool `json:"resource_only,omitempty"`
}

func newAddresses(c *config, listeners Listeners) Addresses {
	issuer := c.Issuer
	for _, address := range listeners.each {
		if *address == Off {
			*address = ""
		}
	}
	if issuer == "" {
		issuer = "https://localhost"
		if _, port, err := net.SplitHostPort(listeners.HTTPS); err == nil && port != "443" {
			issuer += ":" + port
		}
	}
	return Addresses{issuer, listeners, !c.AuthorizationServer.Enabled}
}

func (a Addresses) coapTokenURL() string {
	issuer, err := url.Parse(a.Issuer)
	scheme, listener := "coaps://", a.CoAPS
	if listener == "" {
		scheme, listener = "coap://", a.CoAP
	}
	_, port, portErr := net.SplitHostPort(listener)
	if err != nil || portErr != nil {
		return ""
	}
	return scheme + net.JoinHostPort(issuer.Hostname(), port) + "/token"
}
