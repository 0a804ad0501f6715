package client

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/url"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/authparam"
	"github.com/edgeauth/edgeauth/internal/wire/reqhash"
	"github.com/edgeauth/edgeauth/internal/wire/urlnorm"
)

// RoundTrip implements http.RoundTripper. It repeats a request once for a nonce
// and once for a refused token, if the body can be read again. For a signed
// request it holds the body in memory. A redirect to another origin gets no token.
func (c *Client) RoundTrip(request *http.Request) (*http.Response, error) {
	if leftOrigin(request) {
		return c.transport.RoundTrip(request)
	}
	template, err := c.newTemplate(request)
	if err != nil {
		return nil, err
	}
	tried := map[fault]bool{noFault: true}
	for body := template.Body; ; {
		response, token, err := c.try(template, body)
		if err != nil {
			return nil, err
		}
		found := c.readChallenges(request.URL, response)
		if found == refusedToken && !tried[found] {
			c.httpToken.Drop(token)
		}
		var again bool
		if !tried[found] {
			body, again = rewind(template.Request)
		}
		if !again {
			response.Request = request
			return response, nil
		}
		tried[found] = true
		_, _ = io.CopyN(io.Discard, response.Body, 4096) // lets the connection be used again
		_ = response.Body.Close()
	}
}

func (c *Client) newTemplate(request *http.Request) (template *attempt, err error) {
	template = &attempt{Request: request.Clone(request.Context())}
	if template.Header == nil {
		template.Header = http.Header{}
	}
	if c.config.Proof == core.PoP && request.Body != nil {
		template.body, err = io.ReadAll(request.Body)
		err = errors.Join(err, request.Body.Close())
		setBody(template.Request, template.body)
	}
	return template, err
}

// try closes body, as a RoundTripper must, also when it sends nothing.
func (c *Client) try(template *attempt, body io.ReadCloser) (*http.Response, *Token, error) {
	ctx := template.Context()
	a := &attempt{template.Clone(ctx), template.body}
	a.Body = body
	var token *Token
	err := c.checkScheme(a.URL)
	if err == nil {
		token, err = c.HTTPToken(ctx)
	}
	var lateErr error
	if err == nil && c.config.BindChannel {
		c.presentOnConnection(a, token, &lateErr)
	} else if err == nil {
		err = provers[c.config.Proof].present(c, a, token, nil)
	}
	if err != nil {
		if body != nil {
			_ = body.Close()
		}
		return nil, nil, err
	}
	response, err := c.transport.RoundTrip(a.Request)
	if err == nil && lateErr != nil {
		return nil, nil, errors.Join(lateErr, response.Body.Close())
	}
	return response, token, err
}

// checkScheme lets only a signed request cross a network in clear: the others do not cover what they come with.
func (c *Client) checkScheme(u *url.URL) error {
	onThisMachine := u.Hostname() == "localhost" || net.ParseIP(u.Hostname()).IsLoopback()
	if u.Scheme != "https" && (c.config.BindChannel || c.config.Proof != core.PoP && !onThisMachine) {
		return fmt.Errorf("this kind of proof needs https, and %s is not", urlnorm.Origin(u))
	}
	return nil
}

// presentOnConnection makes the proof once net/http has chosen the connection,
// which it does just before it writes the headers. On a failure the request goes without a token.
func (c *Client) presentOnConnection(a *attempt, token *Token, failure *error) {
	a.Request = a.WithContext(httptrace.WithClientTrace(a.Context(), &httptrace.ClientTrace{GotConn: func(got httptrace.GotConnInfo) {
		*failure = errors.New("the proof cannot be bound to this TLS connection")
		if secure, ok := got.Conn.(*tls.Conn); ok {
			if channel := reqhash.Channel(new(secure.ConnectionState())); channel != nil {
				*failure = provers[c.config.Proof].present(c, a, token, channel)
			}
		}
	}}))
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

// A fault is a refusal that a second try may overcome.
type fault int

const (
	noFault fault = iota
	missingNonce
	refusedToken
)

// readChallenges also keeps the nonces that the response brings.
func (c *Client) readChallenges(server *url.URL, response *http.Response) (found fault) {
	c.nonces.note(server, response.Header.Get("DPoP-Nonce"))
	if response.StatusCode != http.StatusUnauthorized {
		return noFault
	}
	for _, header := range response.Header.Values("WWW-Authenticate") {
		challenges, _ := authparam.Parse(header) // what precedes a fault is still of use
		for _, challenge := range challenges {
			code := core.Code(challenge.Parameters["error"])
			isJpop := challenge.Name == "jpop" && c.config.Proof == core.Jpop
			if isJpop {
				c.jpopNonces.note(server, challenge.Parameters["nonce"])
			}
			switch {
			case code == core.UseDPoPNonce, isJpop && (code == "" || challenge.Parameters["stale"] == "true"):
				found = missingNonce
			case code == core.InvalidToken && found == noFault:
				found = refusedToken
			}
		}
	}
	return found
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
