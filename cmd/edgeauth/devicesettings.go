package main

import (
	"cmp"
	"context"
	"net"
	"net/netip"
	"net/url"

	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/cosemsg"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
)

// deviceSettings are what firmware needs beside its secrets. Profile and Cipher are the numbers of ACE and COSE.
type deviceSettings struct {
	TokenURL  string `cbor:"token_url,omitempty"`
	Audience  string `cbor:"audience,omitempty"`
	Profile   int64  `cbor:"profile,omitempty"`
	Cipher    int64  `cbor:"cipher,omitempty"`
	Clockless bool   `cbor:"clockless,omitempty"`
}

// A site is what the settings of devices depend on: the node's addresses, and its resources by audience.
type site struct {
	at        admin.Addresses
	resources map[string]admin.Resource
}

func readSite(ctx context.Context, node *admin.Admin) (*site, error) {
	at, err := node.Addresses(ctx)
	if err != nil {
		return nil, err
	}
	resources, err := node.Resources(ctx)
	if err != nil {
		return nil, err
	}
	byAudience := make(map[string]admin.Resource, len(resources))
	for _, resource := range resources {
		byAudience[resource.Audience] = resource
	}
	return &site{at: at, resources: byAudience}, nil
}

// clientSettings has the profile that the client's tokens will have: its only resource's, or otherwise its own.
func (s *site) clientSettings(client admin.Client) deviceSettings {
	audience := onlyAudience(client.Allow)
	profile := cmp.Or(s.resources[audience].Profile, client.Profile)
	return deviceSettings{
		TokenURL: s.tokenURL(profile),
		Audience: audience,
		Profile:  ace.Profiles.Number(string(profile)),
		Cipher:   cosemsg.AESCCM, // that of every OSCORE context
	}
}

// onlyAudience returns "" if there are several.
func onlyAudience(allowed []core.Allowance) (audience string) {
	for _, allowance := range allowed {
		if audience != "" && allowance.Audience != audience {
			return ""
		}
		audience = allowance.Audience
	}
	return audience
}

// resourceSettings takes the cipher from the COSE_Key with which the resource decrypts its tokens.
func (s *site) resourceSettings(audience string, coseKey []byte) (deviceSettings, error) {
	key, err := strictcbor.Map[struct {
		Algorithm int64 `cbor:"3,keyasint"`
	}](coseKey)
	resource := s.resources[audience]
	return deviceSettings{
		TokenURL:  s.tokenURL(resource.Profile),
		Audience:  audience,
		Profile:   ace.Profiles.Number(string(resource.Profile)),
		Cipher:    key.Algorithm,
		Clockless: resource.Clockless,
	}, err
}

// tokenURL returns the token endpoint for a device with this profile, or "" if it is not known. It is on the plain
// port, unless the profile is DTLS or that port is off.
func (s *site) tokenURL(profile core.Profile) string {
	if s.at.TokenURL != "" {
		return s.at.TokenURL
	}
	scheme, listener := "coap", s.at.CoAP
	if listener == "" || profile == core.CoAPDTLS && s.at.CoAPS != "" {
		scheme, listener = "coaps", s.at.CoAPS
	}
	host, port, err := net.SplitHostPort(listener)
	if err != nil || port == "0" { // it is off, or will get a free port when the node starts
		return ""
	}
	// A device may have no DNS, so the issuer's host serves only if the listener has no address of its own.
	if ip, _ := netip.ParseAddr(host); host == "" || ip.IsUnspecified() {
		issuer, err := url.Parse(s.at.Issuer)
		if err != nil {
			return ""
		}
		host = issuer.Hostname()
	}
	endpoint := url.URL{Scheme: scheme, Host: net.JoinHostPort(host, port), Path: "/token"}
	return endpoint.String()
}
