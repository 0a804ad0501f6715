package interop_test

import (
	"context"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/oauth2"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

func (s *server) addUser(name string) {
	s.t.Helper()
	runWith(s.t, testnode.Password+"\n", nil, binary(), "--dir", s.dir, "user", "add", name, "--password-stdin")
}

func (s *server) enrol(line string) string {
	s.t.Helper()
	var token edgeauth.InitialAccessToken
	kit.Check(json.Unmarshal(s.admin("enrol "+line), &token))
	return token.Token
}

func TestPagesInChromium(t *testing.T) {
	node, chromium := needNode(t), kit.Program(t, "chromium", "Debian's chromium")
	s := serve(t, "")
	s.addUser("ada")
	s.admin("resource add lamp")
	run(t, nil, binary(), "--dir", s.dir, "client", "add", "field-app", "--name", "Field app", "--auth", "none", "--allow", "edge=read,write", "--allow", "lamp=dim",
		"--grant", "authorization_code,device_code,refresh_token", "--redirect-uri", "http://127.0.0.1/cb")
	s.script(node, "browser.mjs", chromium, s.enrol("--allow edge=read"))
}

func TestGrantsWithOAuth4WebAPI(t *testing.T) {
	node := needNode(t)
	for _, nonces := range []bool{false, true} {
		s := serve(t, fmt.Sprintf("[dpop]\nrequire_nonce = %t", nonces))
		s.addUser("ada")
		var api edgeauth.ResourceCredentials
		kit.Check(json.Unmarshal(s.admin("resource add api"), &api))
		s.script(node, "grants.mjs", s.enrol("--allow edge=read --allow api=read --uses 4"), api.ClientSecret)
	}
}

// x/oauth2 knows no DPoP, so it gets a token that is bound to its TLS certificate.
func TestCodeAndRefreshWithXOAuth2(t *testing.T) {
	n := testnode.Start(t, "")
	n.AddUser("ada")
	ctx := context.WithValue(t.Context(), oauth2.HTTPClient, n.As(kit.Named(nil, "app")))
	for _, registration := range []edgeauth.Client{{ID: "web+app"}, {ID: "native", Auth: core.Public}} {
		app, verifier := n.App(registration), oauth2.GenerateVerifier()
		config := oauth2.Config{
			ClientID: app.ClientID, ClientSecret: app.ClientSecret, RedirectURL: testnode.Callback, Scopes: []string{"read"},
			Endpoint: oauth2.Endpoint{AuthURL: n.At.Issuer + "/authorize", TokenURL: n.At.Issuer + "/token"},
		}
		code := n.Consent("ada", kit.Must(url.Parse(config.AuthCodeURL("xyz", oauth2.S256ChallengeOption(verifier)))).Query()).Get("code")
		_, err := config.Exchange(ctx, code, oauth2.VerifierOption(testnode.Verifier)) // which it sends twice
		kit.WantError(t, err, "invalid_grant")
		first := kit.Must(config.Exchange(ctx, code, oauth2.VerifierOption(verifier)))
		second := kit.Must(config.TokenSource(ctx, &oauth2.Token{RefreshToken: first.RefreshToken}).Token())
		if second.RefreshToken == first.RefreshToken || second.AccessToken == first.AccessToken {
			t.Error("the refresh gave nothing new")
		}
		for _, token := range []*oauth2.Token{first, second} {
			n.SendThrough(config.Client(ctx, token), n.Request("GET", "/whoami", "")).Want(200, `"scope":"read"`, `"proof":"mtls"`)
		}
	}
}

func TestSAMLSignedByXMLSec(t *testing.T) {
	xmlsec := kit.Program(t, "xmlsec1", "Debian's xmlsec1")
	n := testnode.Start(t, "")
	for method, algorithm := range map[string]core.Algorithm{"rsa-sha256": core.RS256, "ecdsa-sha256": core.ES256, "ecdsa-sha384": core.ES384} {
		key := kit.Key("", algorithm)
		keyFile := kit.File(t, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: kit.Must(x509.MarshalPKCS8PrivateKey(key.Signer()))}))
		kit.Check(n.Admin().AddTrustedIssuer(t.Context(), edgeauth.TrustedIssuer{Issuer: method, Keys: []json.RawMessage{kit.JWK(key)}, Allow: testnode.Allow("edge=read")}))
		app := n.Register(edgeauth.Client{ID: method, Grants: []core.GrantType{core.SAMLBearer}})
		post := func(xml string) *testnode.Response {
			return n.Post("/token", app, kit.With(nil, "grant_type", string(core.SAMLBearer), "assertion", b64.Encode([]byte(xml))), nil)
		}
		for _, canonical := range []string{"http://www.w3.org/2001/10/xml-exc-c14n#", "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"} {
			unsigned := kit.SAML(method, "grace &amp; é", n.At.Issuer, n.Clock.Now())
			signature := fmt.Sprintf(`<Signature xmlns="http://www.w3.org/2000/09/xmldsig#"><SignedInfo><CanonicalizationMethod Algorithm=%q/>
<SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#%s"/><Reference URI="#%s"><Transforms>
<Transform Algorithm="http://www.w3.org/2000/09/xmldsig#enveloped-signature"/><Transform Algorithm=%[1]q/></Transforms>
<DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><DigestValue/></Reference></SignedInfo><SignatureValue/></Signature>`,
				canonical, method, regexp.MustCompile(`_[0-9a-f]+`).FindString(unsigned))
			template := kit.File(t, []byte(strings.Replace(unsigned, "</saml:Issuer>", "</saml:Issuer>"+signature, 1)))
			signed := string(run(t, nil, xmlsec, "--sign", "--privkey-pem", keyFile, "--id-attr:ID", "Assertion", template))
			_, element, _ := strings.Cut(signed, "?>")
			for _, altered := range []string{
				strings.Replace(signed, "grace", "root", 1),
				strings.Replace(signed, `NotOnOrAfter="2`, `NotOnOrAfter="3`, 1),
				strings.Replace(signed, "<SignatureValue>", "<SignatureValue>AAAA", 1),
				strings.Replace(signed, "?>", "?><!DOCTYPE a>", 1),
				strings.Replace(strings.Replace(unsigned, "grace", "root", 1), "</saml:Issuer>", "</saml:Issuer>"+element, 1),
				unsigned,
			} {
				post(altered).Refuses(core.InvalidGrant, "")
			}
			if payload := kit.Payload(post(signed).Want(200).Member("access_token")); !strings.Contains(payload, `"sub":"grace \u0026 é"`) {
				t.Errorf("got %s", payload)
			}
		}
	}
}

func TestCommandsOfTheGrantsPage(t *testing.T) {
	for _, program := range []string{"curl", "jq", "openssl", "xmlsec1"} {
		kit.Program(t, program, "Debian's "+program)
	}
	s := serve(t, "")
	script := "set -eo pipefail; shopt -s inherit_errexit; cd " + t.TempDir() + "\n" + strings.ReplaceAll(fenced("docs/grants.md", "sh"), "https://localhost:8443", s.Issuer)
	output := string(run(t, []string{"EDGEAUTH_DIR=" + s.dir, "PATH=" + filepath.Dir(binary()) + ":" + os.Getenv("PATH")}, "bash", "-c", script))
	for text, want := range map[string]int{`"access_token"`: 10, `"proof":"registered"`: 1, `"registration_client_uri"`: 2, `"error"`: 0} {
		if got := strings.Count(output, text); got != want {
			t.Errorf("%s came %d times, want %d, in %s", text, got, want, output)
		}
	}
}
