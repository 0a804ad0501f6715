package testnode

import (
	"cmp"
	"maps"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"strings"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// Password is that of the users that AddUser makes.
const Password = "correct horse"

// Callback is the redirect URI of App. Verifier and Challenge are those of RFC 7636, Appendix B.
const (
	Callback  = "https://app.example/cb"
	Verifier  = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk"
	Challenge = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM"
)

// AddUser adds a user with Password.
func (n *Node) AddUser(name string, allow ...string) {
	kit.Check(n.Admin().AddUser(n.T.Context(), edgeauth.User{Name: name, Allow: Allow(allow...)}, Password))
}

// App is Register for a client that people use. It adds the grants for codes, devices and refresh tokens.
// By default the client is "app", with edge=read,write and the redirect URI Callback.
func (n *Node) App(registration edgeauth.Client) client.Config {
	n.T.Helper()
	registration.ID = cmp.Or(registration.ID, "app")
	registration.Grants = append(registration.Grants, core.AuthorizationCode, core.DeviceCode, core.RefreshToken)
	if registration.Allow == nil {
		registration.Allow = Allow("edge=read,write")
	}
	if registration.RedirectURIs == nil {
		registration.RedirectURIs = []string{Callback}
	}
	return n.Register(registration)
}

// Ask returns a valid authorization request of a client's, with changes.
func Ask(as client.Config, changes ...string) url.Values {
	valid := kit.With(nil,
		"response_type", "code",
		"client_id", as.ClientID,
		"redirect_uri", Callback,
		"state", "a b&c",
		"code_challenge", Challenge,
		"code_challenge_method", "S256")
	return kit.With(valid, changes...)
}

// Redeem returns the token request that goes with Ask.
func Redeem(code string) url.Values {
	return kit.With(nil,
		"grant_type", "authorization_code",
		"code", code,
		"redirect_uri", Callback,
		"code_verifier", Verifier)
}

// Post sends a form with Basic, or for a client without a secret with client_id. With a key, it adds a DPoP proof.
func (n *Node) Post(path string, as client.Config, form url.Values, key *core.Key) *Response {
	n.T.Helper()
	if as.ClientSecret == "" && as.ClientID != "" {
		form = kit.With(form, "client_id", as.ClientID)
	}
	request := n.Form(path, as, form.Encode())
	if as.ClientSecret == "" {
		request.Header.Del("Authorization")
	}
	if key != nil {
		n.DPoP(request, key, "")
	}
	return n.Send(request)
}

// Refuses fails the test unless the response is this error, with a description that holds hint.
func (r *Response) Refuses(code core.Code, hint string) {
	r.node.T.Helper()
	isClientError := 400 <= r.Status && r.Status < 500
	if !isClientError || r.Member("error") != string(code) || !strings.Contains(r.Member("error_description"), hint) {
		r.node.T.Fatalf("got %d %s, want %s with %q", r.Status, r.Body, code, hint)
	}
}

// Whoami uses the DPoP token of a token response.
func (n *Node) Whoami(issued *Response, key *core.Key) *Response {
	n.T.Helper()
	return n.Send(n.DPoP(n.Request(http.MethodGet, "/whoami", ""), key, issued.Member("access_token")))
}

// A Browser keeps cookies, fills in forms, and follows no redirect.
type Browser struct {
	*Node
	*http.Client
	// Header goes with each request.
	Header http.Header
}

// Browser returns one that has no cookies yet.
func (n *Node) Browser() *Browser {
	return &Browser{n, &http.Client{
		Transport: n.Web.Transport, Jar: kit.Must(cookiejar.New(nil)),
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}, http.Header{}}
}

// Visit gets a page.
func (b *Browser) Visit(path string, query url.Values) *Response {
	b.T.Helper()
	request := b.Request(http.MethodGet, path+"?"+query.Encode(), "")
	maps.Copy(request.Header, b.Header)
	return b.SendThrough(b.Client, request)
}

var formPattern = regexp.MustCompile(`action="([^"]+)".*?name="ticket" value="([^"]+)"`)

// Submit posts the form of page with these fields.
func (b *Browser) Submit(page *Response, fields ...string) *Response {
	b.T.Helper()
	form := formPattern.FindStringSubmatch(page.Body)
	if form == nil {
		b.T.Fatalf("got %d %v %s, want a form", page.Status, page.Header["Location"], page.Body)
	}
	action := kit.Must(kit.Must(url.Parse(b.At.Issuer)).Parse(form[1]))
	body := kit.With(url.Values{"ticket": {form[2]}}, fields...).Encode()
	request := b.Request(http.MethodPost, action.String(), body)
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	maps.Copy(request.Header, b.Header)
	return b.SendThrough(b.Client, request)
}

// SignIn fills in a sign-in page.
func (b *Browser) SignIn(page *Response, name string) *Response {
	b.T.Helper()
	return b.Submit(page, "username", name, "password", Password)
}

// Returned reads the parameters of a redirect.
func (r *Response) Returned() url.Values {
	r.node.T.Helper()
	return kit.Must(url.Parse(r.Want(http.StatusSeeOther).Header.Get("Location"))).Query()
}

// Consent has a user allow an authorization request, and returns what the client is sent.
func (n *Node) Consent(user string, request url.Values) url.Values {
	n.T.Helper()
	b := n.Browser()
	return b.Submit(b.SignIn(b.Visit("/authorize", request), user), "decision", "allow").Returned()
}

// DecideDevice has a user enter a device's code, and allow or deny it.
func (n *Node) DecideDevice(user, userCode, decision string) *Response {
	n.T.Helper()
	b := n.Browser()
	return b.Submit(b.SignIn(b.Submit(b.Visit("/device", nil), "user_code", userCode), user), "decision", decision)
}
