// Package association presents an access token to a CoAP resource server, and so sets up or updates a DTLS session
// (RFC 9202) or an OSCORE context (RFC 9203). Its callers get the tokens, and decide when to try again.
package association

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/url"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	udp "github.com/plgd-dev/go-coap/v3/udp/client"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/coapconn"
	"github.com/edgeauth/edgeauth/internal/defaults"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
	"github.com/edgeauth/edgeauth/tokens/cwt"
)

const authzInfoPath = "/authz-info"

// A Token is an access token with the key that proves it.
type Token struct {
	Value []byte
	Key   *core.Key
	// Salt and IDContext are the rest of OSCORE's input material. They may be empty.
	Salt, IDContext string
	// ResourceKey is the server's public key (rs_cnf). It is needed if Key is not a symmetric one.
	ResourceKey *core.Key
}

// A RefusalError is a server's response to a token that it does not accept.
type RefusalError struct {
	Endpoint *url.URL
	Code     codes.Code
	// Refusal is the payload. It is zero if that is no ACE message.
	ace.Refusal
}

func (e *RefusalError) Error() string {
	text := fmt.Sprintf("%s refuses the token: %v", e.Endpoint, e.Code)
	if e.Description != "" {
		text += fmt.Sprintf(" %.200q", e.Description)
	}
	return text
}

// ProfileOf returns the first profile that has the URL scheme of server, or "" if there is none.
func ProfileOf(server *url.URL) core.Profile {
	for _, profile := range core.Profiles() {
		if profile.Traits().Scheme == server.Scheme {
			return profile
		}
	}
	return ""
}

// Address returns the host and port of a URL, with the scheme's default port if it has none.
func Address(server *url.URL) string {
	port := defaults.CoAPSPort
	if server.Scheme == "coap" {
		port = defaults.CoAPPort
	}
	return net.JoinHostPort(server.Hostname(), cmp.Or(server.Port(), port))
}

// DefaultAuthzInfo returns a server's own /authz-info over plain CoAP. For a coaps URL, that is at the default port.
func DefaultAuthzInfo(server *url.URL) *url.URL {
	endpoint := &url.URL{Scheme: "coap", Host: server.Host, Path: authzInfoPath}
	if server.Scheme == "coaps" {
		endpoint.Host = net.JoinHostPort(server.Hostname(), defaults.CoAPPort)
	}
	return endpoint
}

// Update gives the association conn a new token for the same key (RFC 9202 §4, RFC 9203 §4.1).
func Update(ctx context.Context, conn *udp.Conn, server *url.URL, token []byte) error {
	update, err := stepsByProfile[ProfileOf(server)].update(token)
	if err != nil {
		return err
	}
	_, err = update.post(ctx, conn, &url.URL{Scheme: server.Scheme, Host: server.Host, Path: authzInfoPath})
	return err
}

// An upload is the payload of a request to /authz-info.
type upload struct {
	body   []byte
	format message.MediaType
}

// bareUpload has only the token. A CWT is sent in binary, even if it came as base64url.
func bareUpload(token []byte) upload {
	if !(cwt.Codec{}).Recognizes(token) {
		return upload{token, message.AppOctets}
	}
	if binary, err := b64.Decode(token); err == nil {
		return upload{binary, message.AppCWT}
	}
	return upload{token, message.AppCWT}
}

// oscoreUpload has the token in a map (RFC 9203 §4.1).
func oscoreUpload(content ace.Upload) (upload, error) {
	body, err := strictcbor.Marshal(content)
	return upload{body, ace.ContentFormat}, err
}

// post returns the body of the response, or a *RefusalError.
func (u upload) post(ctx context.Context, conn *udp.Conn, endpoint *url.URL) ([]byte, error) {
	options, err := coapmsg.Locate(endpoint)
	if err != nil {
		return nil, err
	}
	options = coapmsg.WithNumber(options, message.ContentFormat, uint32(u.format))
	response, err := coapconn.Do(ctx, conn, message.Message{Code: codes.POST, Options: options, Payload: u.body})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", endpoint, err)
	}
	// RFC 9200 §5.10.1 says 2.01, but some servers send 2.04.
	if response.Code == codes.Created || response.Code == codes.Changed {
		return response.Payload, nil
	}
	refusal, _ := strictcbor.Map[ace.Refusal](response.Payload)
	return nil, &RefusalError{Endpoint: endpoint, Code: response.Code, Refusal: refusal}
}
