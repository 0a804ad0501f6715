package config

import (
	"strings"
	"testing"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

func TestEachFaultOfALinkIsNamed(t *testing.T) {
	const valid = `
authorization_server.enabled = true
[[resource.issuer]]
[[route]]
path = "/lamp"
upstream = "coaps://lamp.example"
upstream_audience = "lamp"
upstream_scope = "GET+PUT:/lamp"
upstream_authz_info = "coap://lamp.example/authz-info"
`
	for _, c := range []struct{ old, replacement, want string }{
		{"true", "false", "needs authorization_server.enabled"},
		{"coaps:", "https:", "needs a coap:// or coaps:// upstream"},
		{"upstream =", "#", "needs a coap:// or coaps:// upstream"},
		{"upstream_audience", "#", "need upstream_audience"},
		{"upstream_", "#", "need upstream_audience"},
		{`"lamp"`, `"edge"`, "names this node itself"},
		{`"lamp"`, `"a lamp"`, "without spaces"},
		{"upstream_scope", "#", "needs upstream_scope"},
		{"GET+PUT", "get", "looks like a permission"},
		{"GET+PUT", "\u00e9", "printable ASCII"},
		{"coap:", "coaps:", "upstream_authz_info must be"},
	} {
		t.Run(c.old+" to "+c.replacement, func(t *testing.T) {
			_, err := Parse([]byte(strings.ReplaceAll(valid, c.old, c.replacement)))
			kit.WantError(t, err, c.want)
		})
	}
	if _, err := Parse([]byte(valid)); err != nil {
		t.Error(err)
	}
}

func TestUpstreamScopeAloneDoesNotSelectPlainText(t *testing.T) {
	_, err := Parse([]byte("[[route]]\npath = '/a'\nupstream = 'coap://lamp.example'\nupstream_scope = 'dim'"))
	kit.WantError(t, err, "need upstream_audience")
}

// wantRoute parses a route for /a/ with these lines. An empty want means that it is valid.
func wantRoute(t *testing.T, lines, want string) {
	t.Helper()
	t.Run(lines, func(t *testing.T) {
		_, err := Parse([]byte("[[route]]\npath = '/a/'\n" + lines))
		if want != "" {
			kit.WantError(t, err, want)
		} else if err != nil {
			t.Fatal(err)
		}
	})
}

func TestPublicRouteHasNoSettingsForTokens(t *testing.T) {
	const valid = "public = true\nupstream = 'coap://lamp.example'\n"
	wantRoute(t, valid+"scope = 'read'", "checks no token")
	wantRoute(t, valid+"proofs = ['dpop']", "checks no token")
	wantRoute(t, valid+"allow_unsigned_content = true", "checks no token")
	wantRoute(t, valid+"upstream_audience = 'lamp'\nupstream_scope = 'dim'", "the gateway's own token")
	wantRoute(t, valid, "")
}

func TestHostIsOneName(t *testing.T) {
	for _, host := range []string{"a.example:443", "https://a.example", "*.example", "a.example.", "\u00e9.example"} {
		wantRoute(t, "host = '"+host+"'", "host must be")
	}
	const second = "host = 'a.example'\n[[route]]\n"
	wantRoute(t, second+"path = '/a/'\nhost = 'A.example'", "same path and method")
	wantRoute(t, second+"path = '/A/'", "only in letter case")
	wantRoute(t, second+"path = '/A/'\nhost = 'b.example'", "")
	wantRoute(t, second+"path = '/a/'", "")
	wantRoute(t, "host = '2001:db8::1'", "")
}

func TestSetHeadersRefusesWhatIsNotTheOperatorsToSet(t *testing.T) {
	const web = "upstream = 'http://app.example'\n"
	for header, want := range map[string]string{
		"Edgeauth-Subject = 'a'":                      "only the node",
		"edgeauth_scope = { file = 'a' }":             "only the node",
		"X-Forwarded-For = 'a'":                       "only the node",
		"X-HTTP-Method-Override = 'a'":                "only the node",
		"Connection = 'a'":                            "belongs to the connection",
		"Transfer_Encoding = 'a'":                     "belongs to the connection",
		"Host = 'a'":                                  "belongs to the connection",
		"Sec-WebSocket-Key = 'a'":                     "belongs to the connection",
		"'X-Key: a' = 'a'":                            "a name may have only",
		"'' = 'a'":                                    "a name may have only",
		"X-Key = 'a', X_Key = 'b'":                    "two spellings",
		"X-Key = ''":                                  "one line",
		`X-Key = "a\r\nEdgeauth-Scope: b"`:            "one line",
		"X-Key = 1":                                   "must be text",
		"X-Key = { path = 'a' }":                      "must be text",
		"X-Key = { file = 'a', more = 'b' }":          "must be text",
		"X-Key = 'a', Authorization = { file = 'b' }": "",
	} {
		wantRoute(t, web+"set_headers = { "+header+" }", want)
	}
	wantRoute(t, web+"[route.set_headers]\nX-Site = 'a'\nX-Key.file = 'b'", "")
	wantRoute(t, "set_headers.X-Key = 'a'", "needs an HTTP upstream")
	wantRoute(t, "set_headers.X-Key = 'a'\nupstream = 'coap://lamp.example'", "needs an HTTP upstream")
}

func TestSocketIsAnAbsolutePath(t *testing.T) {
	for _, path := range []string{"", "a.sock", "//a.sock", "@a", "/run/", "/a.sock:/v1", strings.Repeat("/a", 54)} {
		wantRoute(t, "upstream = 'unix:"+path+"'", "absolute path of a socket")
	}
	const valid = "upstream = 'unix:/run/100%.sock'\n"
	wantRoute(t, valid+"upstream_audience = 'lamp'\nupstream_scope = 'dim'", "needs a coap://")
	wantRoute(t, valid, "")
}

func TestCORSOriginsAreWrittenAsBrowsersSendThem(t *testing.T) {
	const web = "upstream = 'http://app.example'\n"
	for _, origin := range []string{
		"", "null", "a.example", "https://a.example/", "https://A.example", "https://a.example:443",
		"https://*.example", "https://me@a.example", "https://\u00e9.example", "https://",
	} {
		wantRoute(t, web+"cors_origins = ['"+origin+"']", "as browsers send it")
	}
	const valid = "cors_origins = ['*', 'https://a.example', 'http://[::1]:3000', 'capacitor://localhost']"
	wantRoute(t, valid, "needs an upstream")
	wantRoute(t, web+valid, "")
}
