package testnode

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/wire/authparam"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// A Response has been read to its end.
type Response struct {
	node   *Node
	Status int
	Header http.Header
	Body   string
}

// Request builds a request for a URL, or for a path below the issuer.
func (n *Node) Request(method, target, body string) *http.Request {
	if strings.HasPrefix(target, "/") {
		target = n.At.Issuer + target
	}
	return kit.Must(http.NewRequestWithContext(n.T.Context(), method, target, strings.NewReader(body)))
}

// Form builds a POST in which a client authenticates with Basic.
func (n *Node) Form(path string, as client.Config, body string) *http.Request {
	request := n.Request(http.MethodPost, path, body)
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	request.SetBasicAuth(url.QueryEscape(as.ClientID), as.ClientSecret)
	return request
}

// DPoP adds a proof by key to request and, unless it is empty, the token.
func (n *Node) DPoP(request *http.Request, key *core.Key, token string) *http.Request {
	proof := &core.DPoPProof{
		Signature: core.Signature{Key: key},
		ID:        secret.Text(12),
		Method:    request.Method,
		URL:       request.URL.String(),
		IssuedAt:  n.Clock.Now(),
	}
	if token != "" {
		hash := sha256.Sum256([]byte(token))
		proof.TokenHash = hash[:]
		request.Header.Set("Authorization", "DPoP "+token)
	}
	request.Header.Set("DPoP", kit.Must(jwt.SignDPoP(proof)))
	return request
}

// Send sends request as it stands.
func (n *Node) Send(request *http.Request) *Response {
	n.T.Helper()
	return n.SendThrough(n.Web, request)
}

// SendThrough is Send through a client of the test's.
func (n *Node) SendThrough(through *http.Client, request *http.Request) *Response {
	n.T.Helper()
	response, err := through.Do(request)
	if err != nil {
		n.T.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	return &Response{n, response.StatusCode, response.Header, string(kit.Must(io.ReadAll(response.Body)))}
}

// Want fails the test unless the response has this status, and a body that holds each text.
func (r *Response) Want(status int, texts ...string) *Response {
	r.node.T.Helper()
	ok := r.Status == status
	for _, text := range texts {
		ok = ok && strings.Contains(r.Body, text)
	}
	if !ok {
		r.node.T.Fatalf("got %d %s, want %d with %q", r.Status, r.Body, status, texts)
	}
	return r
}

// Member returns a member of a JSON body by its path: a string as its text, any other value as JSON.
func (r *Response) Member(path ...string) string {
	value := json.RawMessage(r.Body)
	for _, name := range path {
		var object map[string]json.RawMessage
		if err := json.Unmarshal(value, &object); err != nil {
			panic(fmt.Errorf("%s has no %q: %w", r.Body, path, err))
		}
		value = object[name]
	}
	var text string
	if json.Unmarshal(value, &text) == nil {
		return text
	}
	return string(value)
}

// As returns an HTTP client that shows identity, which may be nil, and knows nothing of tokens.
func (n *Node) As(identity *kit.Identity) *http.Client {
	web := &http.Client{Transport: &http.Transport{TLSClientConfig: identity.PresentedIn(n.TLS)}}
	n.T.Cleanup(web.CloseIdleConnections)
	return web
}

// Signed adds to request a signed request that covers its method, host and
// path, and whatever change adds.
func (n *Node) Signed(
	request *http.Request, key *core.Key, token string, change ...func(*core.PoPProof),
) *http.Request {
	proof := &core.PoPProof{
		Signature: core.Signature{Key: key},
		Token:     token,
		ID:        secret.Text(12),
		IssuedAt:  n.Clock.Now(),
		Method:    request.Method,
		Host:      request.URL.Host,
		Path:      request.URL.EscapedPath(),
	}
	for _, apply := range change {
		apply(proof)
	}
	request.Header.Set("Authorization", "PoP "+kit.Must(jwt.SignPoP(proof)))
	return request
}

// JpopNonce gets a challenge from /whoami.
func (n *Node) JpopNonce() string {
	n.T.Helper()
	challenges := n.Send(n.Request(http.MethodGet, "/whoami", "")).Want(http.StatusUnauthorized).Challenges()
	jpop := slices.IndexFunc(challenges, func(c authparam.Scheme) bool { return c.Name == "jpop" })
	return challenges[jpop].Parameters["nonce"]
}

// Jpop adds to request the answer to a challenge.
func Jpop(request *http.Request, key *core.Key, token, nonce string, count uint32) *http.Request {
	signed := kit.Must(jwt.SignJpop(&core.JpopProof{
		Signature:   core.Signature{Key: key},
		Nonce:       nonce,
		Count:       count,
		ClientNonce: secret.Text(6),
	}))
	request.Header.Set("Authorization", fmt.Sprintf("Jpop at=%q, s=%q", token, signed))
	return request
}

// Bearer adds token to request.
func Bearer(request *http.Request, token string) *http.Request {
	request.Header.Set("Authorization", "Bearer "+token)
	return request
}

// Challenges reads WWW-Authenticate.
func (r *Response) Challenges() []authparam.Scheme {
	return kit.Must(authparam.Parse(strings.Join(r.Header.Values("WWW-Authenticate"), ", ")))
}
