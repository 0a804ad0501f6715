package http_test

import (
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

var echo = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
	_, _ = fmt.Fprintf(w, "<%s>", kit.Must(io.ReadAll(r.Body)))
})

// A signer is a node with a route for each policy, and a client with a symmetric key.
type signer struct {
	*testnode.Node
	config client.Config
	token  string
	key    *core.Key
}

func newSigner(t *testing.T, policies map[string]core.Policy) *signer {
	s := &signer{Node: testnode.Open(t, "[limits]\nsigned_body_bytes = 4096")}
	routes := http.NewServeMux()
	routes.Handle("/", s.Require()(echo))
	for path, policy := range policies {
		routes.Handle(path, s.Enforce(policy)(echo))
	}
	kit.Check(s.Start(edgeauth.Handlers{HTTP: routes}))
	s.config = s.Register(edgeauth.Client{})
	s.config.Proof = core.PoP
	issued := kit.Must(s.Client(s.config).HTTPToken(t.Context()))
	s.token, s.key = string(issued.Value), issued.Key
	return s
}

// handMade signs any header and payload, as a client of another make would.
func handMade(key *core.Key, header, payload string) string {
	input := b64.Encode([]byte(header)) + "." + b64.Encode([]byte(payload))
	return input + "." + b64.Encode(kit.Must(key.Sign([]byte(input))))
}

func hashOf(text string) string {
	hash := sha256.Sum256([]byte(text))
	return b64.Encode(hash[:])
}

// The query and the headers, and their hashes, are the draft's own (§3.1, §3.2).
const (
	draftQuery   = `"q":[["b","a","c"],"u4LgkGUWhP9MsKrEjA4dizIllDXluDku6ZqCeyuR-JY"]`
	draftHashLF  = "P6z5XN4tTzHkfwe3XO1YvVUIurSuhvh_UG10N_j-aGs"
	draftHashCR  = "bZA981YJBrPlIzOvplbu3e7ueREXXr38vSkxIBYOaxI"
	draftHeaders = `"h":[["content-type","etag"],"` + draftHashLF + `"]`
)

// draftRequest goes over plain HTTP, with one replacement in its JWS. Each call is a second later, and so no replay.
func (s *signer) draftRequest(from, to string) *http.Request {
	s.Clock.Advance(time.Second)
	request := s.Request("PUT", "http://"+s.At.HTTP+"/resource/a%20b?a=foo&b=bar&c=duck", "on")
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("Etag", "742-3u8f34-3r2nvv3")
	text := fmt.Sprintf(`{"alg":"HS256"}|{"at":%q,"ts":%d,"m":"PUT","u":%q,"p":"/resource/a%%20b",%s,%s,"b":%q}`,
		s.token, s.Clock.Now().Unix(), s.At.HTTP, draftQuery, draftHeaders, hashOf("on"))
	if !strings.Contains(text, from) {
		s.T.Fatalf("%s is not in %s", from, text)
	}
	header, payload, _ := strings.Cut(strings.Replace(text, from, to, 1), "|")
	request.Header.Set("Authorization", "PoP "+handMade(s.key, header, payload))
	return request
}

func TestSignedRequestsOfTheDraft(t *testing.T) {
	s := newSigner(t, nil)
	for _, accepted := range [][2]string{
		{"", ""}, {draftHashLF, draftHashCR}, {`"HS256"`, `"HS256","typ":"pop"`},
		{s.At.HTTP, "127.0.0.1"}, {"a%20b", "a b"}, {"," + draftHeaders, ""},
	} {
		request := s.draftRequest(accepted[0], accepted[1])
		s.Send(request).Want(200, "<on>")
		request.Body = kit.Must(request.GetBody())
		s.Send(request).Want(401, "replay")
	}
}

func TestSignedRequestRefusesEachFaultInTheJWS(t *testing.T) {
	s := newSigner(t, nil)
	for _, c := range [][3]string{
		{`"at"`, `"x"`, "at is missing"},
		{`"ts"`, `"x"`, "ts is missing"},
		{`"m"`, `"x"`, "m is missing"},
		{`"u"`, `"x"`, "u is missing"},
		{`"p"`, `"x"`, "p is missing"},
		{`"q"`, `"x"`, "leaves out 3 of its parameters"},
		{`"b":"`, `"x":"`, "b must cover the body"},
		{`"ts":`, `"ts":1000000000,"x":`, "s old, the limit is 60 s"},
		{`"ts":`, `"ts":4000000000,"x":`, "s ahead"},
		{`"ts":`, `"ts":"1","x":`, "ts must be a number"},
		{`"PUT"`, `"put"`, "signed method"},
		{s.At.HTTP, "other.example", "signed host and path"},
		{s.At.HTTP, "127.0.0.1:1", "signed host and path"},
		{"/resource/", "/x/../resource/", "signed host and path"},
		{`["b","a","c"]`, `["a","b","c"]`, "does not match the signed q"},
		{`["b","a","c"]`, `["b","a","c","d"]`, "does not match the signed q"},
		{`["b","a","c"]`, `"b"`, "q must be an array"},
		{`"etag"`, `"absent"`, "do not match the signed h"},
		{draftHashLF, "", "must hold a SHA-256"},
		{`"HS256"`, `"ES256"`, "the token's key is for HS256"},
		{`"HS256"`, `"none"`, "not accepted"},
		{`"HS256"`, `"HS256","typ":"dpop+jwt"`, "must be pop"},
		{`"HS256"`, `"HS256","typ":"at+jwt"`, "must be pop"},
		{`"HS256"`, `"HS256","typ":"JWT"`, "must be pop"},
		{`"m":`, `"nc":"00000001","m":`, "another kind of JWS"},
		{`"m":`, `"iss":"app","m":`, "another kind of JWS"},
		{`"m":`, `"tls_exporter":"AAAA","m":`, "channel binding needs TLS"},
	} {
		s.Send(s.draftRequest(c[0], c[1])).Want(401, "invalid_token", c[2])
	}
}

func TestSignedRequestRefusesEachChangeOnTheWay(t *testing.T) {
	s := newSigner(t, nil)
	query := func(raw string) func(*http.Request) { return func(r *http.Request) { r.URL.RawQuery = raw } }
	body := func(text string) func(*http.Request) {
		return func(r *http.Request) { r.Body, r.ContentLength = io.NopCloser(strings.NewReader(text)), -1 }
	}
	for _, c := range []struct {
		status int
		hint   string
		change func(*http.Request)
	}{
		{401, "signed method", func(r *http.Request) { r.Method = "DELETE" }},
		{401, "signed host and path", func(r *http.Request) { r.URL.Path, r.URL.RawPath = "/resource/a", "" }},
		{401, "signed q", query("a=foo&b=bar&c=goose")},
		{401, "signed q", query("a=foo&b=bar")},
		{401, "signed q", query("a=evil&a=foo&b=bar&c=duck")},
		{401, "leaves out 1", query("a=foo&b=bar&c=duck&a=evil")},
		{401, "leaves out 1", query("a=foo&b=bar&c=duck&d")},
		{401, "signed h", func(r *http.Request) { r.Header.Set("Etag", "other") }},
		{401, "signed h", func(r *http.Request) { r.Header.Add("Etag", "another") }},
		{401, "signed b", body("off")},
		{401, "signed b", body("")},
		{413, "4096 bytes", body(strings.Repeat("a", 4097))},
		{400, "more than one place", query("a=foo&b=bar&c=duck&pop_access_token=a")},
	} {
		request := s.draftRequest("", "")
		c.change(request)
		s.Send(request).Want(c.status, c.hint)
	}
}

func TestRoutesSetWhatMustBeSigned(t *testing.T) {
	s := newSigner(t, map[string]core.Policy{
		"/strict":  {SignedHeaders: []string{"If-Match"}},
		"/lenient": {AllowUnsignedContent: true},
	})
	send := func(config client.Config, path, body string) *testnode.Response {
		request := s.Request("POST", path, body)
		request.Header["If-Match"] = []string{"a ", "b"}
		return s.SendThrough(s.Client(config).HTTP(), request)
	}
	config := s.config
	send(config, "/strict", "").Want(401, "cover the header If-Match")
	config.SignedHeaders = []string{"if-match", "Host"}
	send(config, "/strict?a=1&a=2&b+c=%26&d", "on").Want(200, "<on>")
	s.Send(s.Signed(s.Request("POST", "/lenient?a=b", "on"), s.key, s.token)).Want(200, "<on>")

	config.Carrier = client.InQuery
	if response := send(config, "/?a=b", "on").Want(200, "<on>"); response.Header.Get("Cache-Control") != "no-store" {
		t.Errorf("a shared cache may keep %v", response.Header)
	}
	config.Carrier = client.InForm
	send(config, "/?a=b", "").Want(200, "<pop_access_token=ey")
	send(config, "/", "level=1").Want(401, "b must cover the body")
	send(config, "/lenient", "level=1").Want(200, "<level=1&pop_access_token=ey")
}

func TestKeyForDTLSSignsNoRequest(t *testing.T) {
	s := newSigner(t, nil)
	issued := s.Send(s.Form("/token", s.config, grant+"&ace_profile=coap_dtls")).Want(200)
	s.Send(s.Signed(s.Request("GET", "/", ""), s.key, issued.Member("access_token"))).Want(401, "only for DTLS")
}

// The requests come from httptest's documentation address, and touch no network.
func TestOnlySignedRequestsMayCrossANetworkInClear(t *testing.T) {
	n := testnode.Start(t, "[http]\npublic_urls = ['http://gw.example']\n[resource]\nallow_bearer = true")
	config := n.Register(edgeauth.Client{})
	config.Key = kit.Key("", core.ES256)
	token := string(kit.Must(n.Client(config).HTTPToken(t.Context())).Value)
	bearer := n.Send(n.Form("/token", config, grant)).Member("access_token")
	fresh := func() *http.Request { return httptest.NewRequest("GET", "http://gw.example/", nil) }
	for want, request := range map[string]*http.Request{
		"<>":               n.Signed(fresh(), config.Key, token),
		"dpop needs TLS":   n.DPoP(fresh(), config.Key, token),
		"jpop needs TLS":   testnode.Jpop(fresh(), config.Key, token, n.JpopNonce(), 1),
		"bearer needs TLS": testnode.Bearer(fresh(), bearer),
	} {
		recorder := httptest.NewRecorder()
		if n.Require()(echo).ServeHTTP(recorder, request); !strings.Contains(recorder.Body.String(), want) {
			t.Errorf("got %s, want %s", recorder.Body, want)
		}
	}
}
