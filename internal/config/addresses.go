package config

import (
	"cmp"
	"net"
	"strings"
)

// Addresses say where a node is found. A listener that is off is empty.
type Addresses struct {
	Issuer string `json:"issuer"`
	Listeners
	// ResourceOnly is set if the authorization server is off. Issuer is then only the node's URL.
	ResourceOnly bool `json:"resource_only,omitempty"`
	// TokenURL is the setting resource.token_url.
	TokenURL string `json:"token_url,omitempty"`
}

// Addresses returns those of a node whose listeners are bound to these addresses.
func (c *Config) Addresses(bound Listeners) Addresses {
	for _, listener := range ListenersOf(&bound) {
		if *listener.Address == Off {
			*listener.Address = ""
		}
	}
	return Addresses{
		Issuer:       cmp.Or(c.Issuer, defaultIssuer(bound.HTTPS)),
		Listeners:    bound,
		ResourceOnly: !c.AuthorizationServer.Enabled,
		TokenURL:     c.Resource.TokenURL,
	}
}

func defaultIssuer(https string) string {
	_, port, err := net.SplitHostPort(https)
	if err != nil || port == "443" {
		return "https://localhost"
	}
	return "https://localhost:" + port
}

// SameURL compares a URI with an issuer's URL. It ignores the final slash that URL libraries add.
func SameURL(uri, issuer string) bool {
	return strings.TrimSuffix(uri, "/") == strings.TrimSuffix(issuer, "/")
}
