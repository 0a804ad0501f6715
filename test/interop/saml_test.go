package interop_test

import (
	"encoding/json"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

// signatureTemplate is what xmlsec1 fills in. It takes the canonicalization, the signature method and the ID.
const signatureTemplate = `<Signature xmlns="http://www.w3.org/2000/09/xmldsig#">` +
	`<SignedInfo><CanonicalizationMethod Algorithm=%q/>
<SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#%s"/><Reference URI="#%s"><Transforms>
<Transform Algorithm="http://www.w3.org/2000/09/xmldsig#enveloped-signature"/><Transform Algorithm=%[1]q/></Transforms>
<DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><DigestValue/></Reference></SignedInfo>` +
	`<SignatureValue/></Signature>`

func TestSAMLSignedByXMLSec(t *testing.T) {
	xmlsec := kit.Program(t, "xmlsec1", "Debian's xmlsec1")
	for method, algorithm := range map[string]core.Algorithm{
		"rsa-sha256":   core.RS256,
		"ecdsa-sha256": core.ES256,
		"ecdsa-sha384": core.ES384,
	} {
		t.Run(method, func(t *testing.T) { testSAMLSignature(t, xmlsec, method, kit.Key("", algorithm)) })
	}
}

func testSAMLSignature(t *testing.T, xmlsec, method string, key *core.Key) {
	n := testnode.Start(t, "")
	keyFile := kit.PrivateKeyFile(t, key)
	kit.Check(n.Admin().AddTrustedIssuer(t.Context(), edgeauth.TrustedIssuer{
		Issuer: method,
		Keys:   []json.RawMessage{kit.JWK(key)},
		Allow:  testnode.Allow("edge=read"),
	}))
	app := n.Register(edgeauth.Client{ID: method, Grants: []core.GrantType{core.SAMLBearer}})
	post := func(xml string) *testnode.Response {
		form := kit.With(nil, "grant_type", string(core.SAMLBearer), "assertion", b64.Encode([]byte(xml)))
		return n.Post("/token", app, form, nil)
	}
	afterIssuer := func(assertion, element string) string {
		return strings.Replace(assertion, "</saml:Issuer>", "</saml:Issuer>"+element, 1)
	}
	for _, canonical := range []string{
		"http://www.w3.org/2001/10/xml-exc-c14n#",
		"http://www.w3.org/TR/2001/REC-xml-c14n-20010315",
	} {
		unsigned := kit.SAML(method, "grace &amp; é", n.At.Issuer, n.Clock.Now())
		id := regexp.MustCompile(`_[0-9a-f]+`).FindString(unsigned)
		template := kit.File(t, []byte(afterIssuer(unsigned, fmt.Sprintf(signatureTemplate, canonical, method, id))))
		signed := string(run(t, nil, xmlsec, "--sign", "--privkey-pem", keyFile, "--id-attr:ID", "Assertion", template))
		_, element, _ := strings.Cut(signed, "?>")
		for _, altered := range []string{
			strings.Replace(signed, "grace", "root", 1),
			strings.Replace(signed, `NotOnOrAfter="2`, `NotOnOrAfter="3`, 1),
			strings.Replace(signed, "<SignatureValue>", "<SignatureValue>AAAA", 1),
			strings.Replace(signed, "?>", "?><!DOCTYPE a>", 1),
			afterIssuer(strings.Replace(unsigned, "grace", "root", 1), element),
			unsigned,
		} {
			post(altered).Refuses(core.InvalidGrant, "")
		}
		payload := kit.Payload(post(signed).Want(200).Member("access_token"))
		if !strings.Contains(payload, `"sub":"grace \u0026 é"`) {
			t.Errorf("got %s", payload)
		}
	}
}
