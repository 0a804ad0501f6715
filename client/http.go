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
	retried := map[retryReason]bool{}
	body := template.Body
	for {
		response, token, err := c.try(template, body)
		if err != nil {
			return nil, err
		}
		response.Request = request
		reason := c.readChallenges(request.URL, response)
		if reason == noRetry || retried[reason] {
			return response, nil
		}
		retried[reason] = true
		if reason == refusedToken {
			c.httpToken.Drop(token)
		}
		var canRepeat bool
		body, canRepeat = rewind(template.Request)
		if !canRepeat {
			return response, nil
		}
		_, _ = io.CopyN(io.Discard, response.Body, 4096) // lets the connection be used again
		_ = response.Body.Close()
	}
}

// newTemplate copies the caller's request, which a RoundTripper must not change. Each try starts from that copy.
func (c *Client) newTemplate(request *http.Request) (*attempt, error) {
	template := &attempt{Request: request.Clone(request.Context())}
	if template.Header == nil {
		template.Header = http.Header{}
	}
	if !c.config.Proof.SignsRequest() || request.Body == nil {
		return template, nil
	}
	body, readErr := io.ReadAll(request.Body)
	closeErr := request.Body.Close()
	if err := errors.Join(readErr, closeErr); err != nil {
		return nil, err
	}
	template.body = body
	setBody(template.Request, body)
	return template, nil
}

// try sends the request once, and returns the token that it used. It closes body even if it sends nothing, as a
// RoundTripper must.
func (c *Client) try(template *attempt, body io.ReadCloser) (*http.Response, *Token, error) {
	a := &attempt{Request: template.Clone(template.Context()), body: template.body}
	a.Body = body
	var channelErr error
	token, err := c.authorize(a, &channelErr)
	if err != nil {
		if body != nil {
			_ = body.Close()
		}
		return nil, nil, err
	}
	response, err := c.transport.RoundTrip(a.Request)
	if err != nil {
		return nil, nil, err
	}
	if channelErr != nil {
		return nil, nil, errors.Join(channelErr, response.Body.Close())
	}
	return response, token, nil
}

// authorize adds a token and its proof to an attempt. With channel binding that happens later, while the request is
// being sent, and a failure is then stored in channelErr.
func (c *Client) authorize(a *attempt, channelErr *error) (*Token, error) {
	if err := c.checkScheme(a.URL); err != nil {
		return nil, err
	}
	token, err := c.HTTPToken(a.Context())
	if err != nil {
		return nil, err
	}
	if c.config.BindChannel {
		c.presentOnConnection(a, token, channelErr)
		return token, nil
	}
	if err := c.config.prover().present(c, a, token, nil); err != nil {
		return nil, err
	}
	return token, nil
}

// checkScheme lets only a signed request cross a network without TLS, because the other proofs do not protect the
// request. Channel binding always needs TLS.
func (c *Client) checkScheme(u *url.URL) error {
	onThisMachine := u.Hostname() == "localhost" || net.ParseIP(u.Hostname()).IsLoopback()
	isSafeInClear := onThisMachine || c.config.Proof.SignsRequest()
	needsTLS := c.config.BindChannel || !isSafeInClear
	if needsTLS && u.Scheme != "https" {
		return fmt.Errorf("this kind of proof needs https, and %s is not", urlnorm.Origin(u))
	}
	return nil
}

// presentOnConnection makes the proof once net/http has chosen the connection,
// which it does just before it writes the headers. On a failure the request goes without a token.
func (c *Client) presentOnConnection(a *attempt, token *Token, failure *error) {
	present := func(got httptrace.GotConnInfo) {
		channel := channelOf(got.Conn)
		if channel == nil {
			*failure = errors.New("the proof cannot be bound to this TLS connection")
			return
		}
		*failure = c.config.prover().present(c, a, token, channel)
	}
	a.Request = a.WithContext(httptrace.WithClientTrace(a.Context(), &httptrace.ClientTrace{GotConn: present}))
}

// channelOf returns the connection's TLS exporter value (RFC 9266), or nil if it has none.
func channelOf(conn net.Conn) []byte {
	secure, ok := conn.(*tls.Conn)
	if !ok {
		return nil
	}
	return reqhash.Channel(new(secure.ConnectionState()))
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

// A retryReason is a refusal that a second try may overcome.
type retryReason int

const (
	noRetry retryReason = iota
	missingNonce
	refusedToken
)

// readChallenges says whether a second try may succeed. It also keeps the nonces that the response brings.
func (c *Client) readChallenges(server *url.URL, response *http.Response) retryReason {
	c.dpopNonces.store(server, response.Header.Get("DPoP-Nonce"))
	if response.StatusCode != http.StatusUnauthorized {
		return noRetry
	}
	readChallenge := c.config.prover().readChallenge
	reason := noRetry
	for _, header := range response.Header.Values("WWW-Authenticate") {
		challenges, _ := authparam.Parse(header) // the challenges before a syntax error are still of use
		for _, challenge := range challenges {
			needsNonce := false
			if readChallenge != nil {
				needsNonce = readChallenge(c, server, challenge)
			}
			code := core.Code(challenge.Parameters["error"])
			if needsNonce || code == core.UseDPoPNonce {
				reason = missingNonce
			} else if code == core.InvalidToken && reason == noRetry {
				reason = refusedToken
			}
		}
	}
	return reason
}

// rewind returns the request's body from its start, if it can be read again.
func rewind(request *http.Request) (body io.ReadCloser, ok bool) {
	if request.Body == nil || request.Body == http.NoBody {
		return request.Body, true
	}
	if request.GetBody == nil {
		return nil, false
	}
	body, err := request.GetBody()
	if err != nil {
		return nil, false
	}
	return body, true
}
