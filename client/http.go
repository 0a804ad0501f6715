package client

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/urlnorm"
)

// RoundTrip implements http.RoundTripper. It repeats a request once for a nonce
// and once for a refused token, if the body can be read again. A redirect to
// another origin gets no token.
func (c *Client) RoundTrip(request *http.Request) (*http.Response, error) {
	if leftOrigin(request) {
		return c.transport.RoundTrip(request)
	}
	tried := map[core.Code]bool{}
	for body := request.Body; ; {
		attempt := request.Clone(request.Context())
		attempt.Body = body
		token, err := c.prove(attempt)
		if err != nil {
			if body != nil {
				_ = body.Close()
			}
			return nil, err
		}
		response, err := c.transport.RoundTrip(attempt)
		if err != nil {
			return nil, err
		}
		c.nonces.note(request.URL, response)
		fault := curableFault(response)
		if fault == core.InvalidToken && !tried[fault] {
			c.httpToken.drop(token)
		}
		var again bool
		if fault != "" && !tried[fault] {
			body, again = rewind(request)
		}
		if !again {
			response.Request = request
			return response, nil
		}
		tried[fault] = true
		_, _ = io.CopyN(io.Discard, response.Body, 4096) // lets the connection be used again
		_ = response.Body.Close()
	}
}

func (c *Client) prove(request *http.Request) (*Token, error) {
	// A DPoP proof covers neither query nor body, so it needs TLS (RFC 9449 §2).
	if request.URL.Scheme != "https" && !isLoopback(request.URL) {
		return nil, fmt.Errorf("DPoP needs https, and %s is not", urlnorm.Origin(request.URL))
	}
	token, err := c.HTTPToken(request.Context())
	if err != nil {
		return nil, err
	}
	if request.Header == nil {
		request.Header = http.Header{}
	}
	return token, c.addDPoP(request, token.Key, token.Value)
}

func isLoopback(u *url.URL) bool {
	return u.Hostname() == "localhost" || net.ParseIP(u.Hostname()).IsLoopback()
}

// leftOrigin reports whether any redirect on the way to request changed the origin.
func leftOrigin(request *http.Request) bool {
	for hop := request; hop.Response != nil; hop = hop.Response.Request {
		if hop.Response.Request == nil || urlnorm.Origin(hop.Response.Request.URL) != urlnorm.Origin(request.URL) {
			return true
		}
	}
	return false
}

// curableFault returns the error of a challenge that a second try may overcome.
func curableFault(response *http.Response) core.Code {
	if response.StatusCode != http.StatusUnauthorized {
		return ""
	}
	challenges := strings.Join(response.Header.Values("WWW-Authenticate"), ",")
	for _, code := range []core.Code{core.UseDPoPNonce, core.InvalidToken} {
		if strings.Contains(challenges, `error="`+string(code)+`"`) || strings.Contains(challenges, "error="+string(code)) {
			return code
		}
	}
	return ""
}

func rewind(request *http.Request) (body io.ReadCloser, ok bool) {
	if request.Body == nil || request.Body == http.NoBody {
		return request.Body, true
	}
	if request.GetBody == nil {
		return nil, false
	}
	body, err := request.GetBody()
	return body, err == nil
}
