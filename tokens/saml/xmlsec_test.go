package saml_test

import (
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

const (
	exclusive = "http://www.w3.org/2001/10/xml-exc-c14n#"
	inclusive = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
	version11 = "http://www.w3.org/2006/12/xml-c14n11"

	schemaNamespaces = `xmlns:xs="http://www.w3.org/2001/XMLSchema"
		xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"`
	x500Attribute = `<saml:AttributeValue xmlns:x500="urn:oasis:names:tc:SAML:2.0:profiles:attribute:X500"
		x500:Encoding="LDAP" xsi:type="xs:string">Ada</saml:AttributeValue>`
	// awkwardContent has something for each rule of canonicalization.
	awkwardContent = `<a xmlns="urn:a" xmlns:z="urn:1" xmlns:b="urn:2" b:k="&quot;&#9;&#10;&#13;&lt;>&amp;'" z:k="é"
		xml:lang="en" k=""><!-- note --><?target some data?><?bare?><b xmlns="">&#13;&gt;"<![CDATA[<&]]></b>
		<z:c xmlns:z="urn:1" xmlns="urn:unused"><z:d xmlns:z="urn:3" xmlns=""/><e/></z:c></a>`
)

// A form is one way to write and sign an assertion.
type form struct {
	// rootAttributes go into the Assertion element, and content into an Advice element.
	rootAttributes, content string
	// method and transform are the elements that say how SignedInfo and the assertion are canonicalized.
	method, transform string
}

func canonicalized(algorithm, prefixes string) (f form) {
	list := ""
	if prefixes != "" {
		list = fmt.Sprintf(`<ec:InclusiveNamespaces xmlns:ec=%q PrefixList=%q/>`, exclusive, prefixes)
	}
	f.method = fmt.Sprintf(`<ds:CanonicalizationMethod Algorithm=%q>%s</ds:CanonicalizationMethod>`, algorithm, list)
	f.transform = fmt.Sprintf(`<ds:Transform Algorithm=%q>%s</ds:Transform>`, algorithm, list)
	return f
}

func (f form) with(rootAttributes, content string) form {
	f.rootAttributes = rootAttributes
	f.content = content
	return f
}

func signWithXMLSec(t *testing.T, key *core.Key, f form) string {
	t.Helper()
	xmlsec := kit.Program(t, "xmlsec1", "Debian's xmlsec1")
	methods := map[core.Algorithm]string{
		core.RS256: "rsa-sha256",
		core.ES256: "ecdsa-sha256",
		core.ES384: "ecdsa-sha384",
	}
	xml := kit.SAML("idp", "ada", "https://as", now)
	id := regexp.MustCompile(`ID="(.*?)"`).FindStringSubmatch(xml)[1]
	signature := fmt.Sprintf(`<ds:Signature xmlns:ds="http://www.w3.org/2000/09/xmldsig#">
<ds:SignedInfo><!-- signed by some methods -->%s
<ds:SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#%s"/>
<ds:Reference URI="#%s"><ds:Transforms>
<ds:Transform Algorithm="http://www.w3.org/2000/09/xmldsig#enveloped-signature"/>%s</ds:Transforms>
<ds:DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><ds:DigestValue/></ds:Reference>
</ds:SignedInfo><ds:SignatureValue/></ds:Signature>`, f.method, methods[key.Algorithm()], id, f.transform)
	xml = strings.NewReplacer(
		` Version=`, " "+f.rootAttributes+" Version=",
		`</saml:Issuer>`, `</saml:Issuer>`+signature,
		`</saml:Assertion>`, `<saml:Advice>`+f.content+`</saml:Advice></saml:Assertion>`,
	).Replace(xml)

	der := kit.Must(x509.MarshalPKCS8PrivateKey(key.Signer()))
	keyFile := kit.File(t, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}))
	arguments := []string{"--sign", "--privkey-pem", keyFile, "--id-attr:ID", "Assertion", kit.File(t, []byte(xml))}
	signed, err := exec.CommandContext(t.Context(), xmlsec, arguments...).Output()
	if err != nil {
		t.Fatalf("xmlsec1 did not sign %s: %v", xml, err)
	}
	return string(signed)
}

func TestVerifiesWhatXMLSecSigns(t *testing.T) {
	plain := canonicalized(exclusive, "")
	const inherited = `xmlns="urn:unused" xml:lang="de" xml:id="i" ` + schemaNamespaces
	for name, f := range map[string]form{
		"x500:Encoding beside xsi:type": plain.with(schemaNamespaces, x500Attribute),
		"prefix list for SignedInfo": {
			rootAttributes: schemaNamespaces,
			method:         canonicalized(exclusive, "xs saml").method,
			transform:      plain.transform,
		},
		"#default that is unused": {
			rootAttributes: `xmlns="urn:unused"`,
			method:         plain.method,
			transform:      canonicalized(exclusive, "#default").transform,
		},
		"#default that is absent": canonicalized(exclusive, "#default absent"),
		"exclusive":               plain.with(inherited, awkwardContent),
		"exclusive with prefixes": canonicalized(exclusive, "#default xs z").with(inherited, awkwardContent),
		"exclusive with comments": canonicalized(exclusive+"WithComments", "").with(inherited, awkwardContent),
		"inclusive":               canonicalized(inclusive, "").with(inherited, awkwardContent+x500Attribute),
		"inclusive with comments": canonicalized(inclusive+"#WithComments", "").with(inherited, awkwardContent),
		"inclusive 1.1":           canonicalized(version11, "").with(inherited, awkwardContent),
		"no second transform":     {rootAttributes: inherited, content: awkwardContent, method: plain.method},
	} {
		t.Run(name, func(t *testing.T) {
			key := kit.Key("", core.RS256)
			signed := signWithXMLSec(t, key, f)
			for _, change := range [][2]string{
				{">ada<", ">root<"},
				{`Version="2.0"`, `Version="2.0" other=""`},
				{`<ds:SignatureMethod `, `<ds:SignatureMethod other="" `},
				{`Encoding="LDAP"`, `Encoding="DER"`},
				{`attribute:X500`, `attribute:other`},
				{`PrefixList="`, `PrefixList="xsi `},
				{`z:k="é"`, `b:l="é"`},
				{`some data`, `other data`},
			} {
				altered := strings.Replace(signed, change[0], change[1], 1)
				if _, err := open(altered, key); altered != signed && !errors.Is(err, core.ErrOtherKey) {
					t.Errorf("with %s: got %v", change[1], err)
				}
			}
			if assertion, err := open(signed, key); err != nil || assertion.Subject != "ada" {
				t.Fatalf("got %v, %v for %s", assertion, err, signed)
			}
		})
	}
}

// xmlsec1 writes attribute values as it has parsed them, so the test changes their spelling after signing.
func TestWhiteSpaceInAnAttributeIsReadAsXMLSecReadsIt(t *testing.T) {
	xmlsec := kit.Program(t, "xmlsec1", "Debian's xmlsec1")
	key := kit.Key("", core.RS256)
	der := kit.Must(x509.MarshalPKIXPublicKey(key.Public()))
	keyFile := kit.File(t, pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der}))
	const content = `<x space="a b" newline="c&#10;d" tab="e&#9;f">g h</x><![CDATA[<y z="i` + "\n" + `j">]]>`
	signed := signWithXMLSec(t, key, canonicalized(exclusive, "").with("", content))
	for name, c := range map[string]struct {
		from, to string
		verifies bool
	}{
		"unchanged":             {"a b", "a b", true},
		"newline for a space":   {"a b", "a\nb", true},
		"tab for a space":       {"a b", "a\tb", true},
		"CR for a space":        {"a b", "a\rb", true},
		"CRLF for a space":      {"a b", "a\r\nb", true},
		"two newlines":          {"a b", "a\n\nb", false},
		"reference for a space": {"a b", "a&#10;b", false},
		"newline for &#10;":     {"c&#10;d", "c\nd", false},
		"tab for &#9;":          {"e&#9;f", "e\tf", false},
		"newline in text":       {"g h", "g\nh", false},
		"space in CDATA":        {"i\nj", "i j", false},
	} {
		t.Run(name, func(t *testing.T) {
			if !strings.Contains(signed, c.from) {
				t.Fatalf("there is no %q in %s", c.from, signed)
			}
			changed := strings.Replace(signed, c.from, c.to, 1)
			file := kit.File(t, []byte(changed))
			arguments := []string{"--verify", "--pubkey-pem", keyFile, "--id-attr:ID", "Assertion", file}
			output, err := exec.CommandContext(t.Context(), xmlsec, arguments...).CombinedOutput()
			if (err == nil) != c.verifies {
				t.Fatalf("xmlsec1 disagrees with the test: %s", output)
			}
			_, err = open(changed, key)
			if c.verifies && err != nil || !c.verifies && !errors.Is(err, core.ErrOtherKey) {
				t.Fatalf("got %v", err)
			}
		})
	}
}

func TestListedNamespaceIsSigned(t *testing.T) {
	for prefix, algorithm := range map[string]core.Algorithm{"#default": core.ES256, "xs": core.ES384} {
		t.Run(prefix, func(t *testing.T) {
			key := kit.Key("", algorithm)
			declaration := strings.TrimSuffix("xmlns:"+prefix, ":#default") + `="urn:unused"`
			signed := signWithXMLSec(t, key, canonicalized(exclusive, prefix).with(declaration, ""))
			altered := strings.Replace(signed, "urn:unused", "urn:other", 1)
			if _, err := open(altered, key); !errors.Is(err, core.ErrOtherKey) {
				t.Errorf("got %v", err)
			}
			if _, err := open(signed, key); err != nil {
				t.Fatal(err)
			}
		})
	}
}

func TestCanonicalFormIsBounded(t *testing.T) {
	key := kit.Key("", core.RS256)
	signed := kit.SignSAML(key, kit.SAML("idp", "ada", "https://as", now))
	// Exclusive canonicalization repeats the declaration on each element that uses it.
	bloated := `<ds:SignedInfo xmlns:x="` + strings.Repeat("u", 100<<10) + `">` + strings.Repeat("<x:x/>", 800)
	_, err := open(strings.Replace(signed, "<ds:SignedInfo>", bloated, 1), key)
	kit.WantError(t, err, "too large")
	if _, err := open(signed, key); err != nil {
		t.Fatal(err)
	}
}

func TestECDSAValueInDERVerifies(t *testing.T) {
	key := kit.Key("", core.ES256)
	signed := kit.SignSAML(key, kit.SAML("idp", "ada", "https://as", now))
	if _, err := open(signed, kit.Key("", core.ES256)); !errors.Is(err, core.ErrOtherKey) {
		t.Errorf("under another key: got %v", err)
	}
	if _, err := open(signed, key); err != nil {
		t.Fatal(err)
	}
}
