package saml_test

import (
	"crypto"
	"encoding/base64"
	"errors"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	dsig "github.com/russellhaering/goxmldsig"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/tokens/saml"
)

var now = time.Unix(1_800_000_000, 0)

func open(xml string, key *core.Key) (*core.Assertion, error) {
	unverified, err := saml.Assertions{}.Read(b64.Encode([]byte(xml)))
	if err != nil {
		return nil, err
	}
	return unverified.Open(key)
}

func TestReadsWhatWasSigned(t *testing.T) {
	key := kit.Key("", core.RS256)
	signed := kit.SignSAML(key, kit.SAML("idp", "ada@example.com.evil", "https://as", now))
	// Canonicalization drops the comment, so the signature holds; the name must not end at it.
	got := kit.Must(open(`<?xml version="1.0"?>`+strings.Replace(signed, ".com", ".com<!-- -->", 1), key))
	want := &core.Assertion{
		ID:         got.ID,
		Issuer:     "idp",
		Subject:    "ada@example.com.evil",
		Audiences:  [][]string{{"https://as"}},
		IssuedAt:   now.UTC(),
		NotBefore:  now.Add(-time.Minute).UTC(),
		Expires:    now.Add(10 * time.Minute).UTC(),
		Deliveries: []core.Delivery{{Recipient: "https://as/token", Expires: now.Add(5 * time.Minute).UTC()}},
	}
	if !reflect.DeepEqual(got, want) || !strings.Contains(signed, `ID="`+got.ID+`"`) {
		t.Errorf("got %+v", got)
	}
	lax := base64.StdEncoding.EncodeToString([]byte("\ufeff"+signed)) + "\n"
	if _, err := (saml.Assertions{}).Read(lax); err != nil {
		t.Error(err)
	}
}

func TestRefusesWhatWasChangedAfterSigning(t *testing.T) {
	key := kit.Key("", core.RS256)
	unsigned := kit.SAML("idp", "ada", "https://as", now)
	signed := kit.SignSAML(key, unsigned)
	signature := signed[strings.Index(signed, "<ds:Signature"):strings.LastIndex(signed, "</saml:Assertion>")]
	within := func(outer, content string) string {
		return strings.Replace(outer, "</saml:Assertion>", content+"</saml:Assertion>", 1)
	}
	forged := kit.SAML("idp", "root", "https://as", now)
	forgedObject := "<ds:Object>" + forged + "</ds:Object>"
	useSHA1 := func(signing *dsig.SigningContext) { signing.Hash = crypto.SHA1 }
	for _, c := range [][2]string{
		{"does not verify", strings.Replace(signed, ">ada<", ">root<", 1)},
		{"does not verify", within(signed, "<saml:Advice/>")},
		{"does not verify", within(strings.Replace(unsigned, ">ada<", ">root<", 1), signature)},
		{"one Signature, and has 0", unsigned},
		{"one Signature, and has 0", within(unsigned, "<saml:Advice>"+signature+"</saml:Advice>")},
		{"refer to the assertion's ID", within(forged, signature)},
		{"second assertion", within(forged, "<saml:Advice>"+signed+"</saml:Advice>")},
		{"second assertion", strings.Replace(signed, "</ds:Signature>", forgedObject+"</ds:Signature>", 1)},
		{"second assertion", signed + "<x/>"},
		{"second assertion or signature", within(signed, signature)},
		{"one saml:Assertion", `<Response/>`},
		{"one saml:Assertion", strings.Replace(signed, "SAML:2.0:assertion", "SAML:1.0:assertion", 1)},
		{"one Subject, and has 2", within(signed, "<saml:Subject/>")},
		{"only text", strings.Replace(signed, ">ada<", ">ada<?x?><", 1)},
		{"DTD", `<!DOCTYPE x [<!ENTITY a "b">]>` + signed},
		{"well-formed", strings.Replace(signed, ">ada<", ">&ada;<", 1)},
		{"well-formed", strings.Replace(signed, `Version=`, `ID="other" Version=`, 1)},
		{"nested 64 deep", within(signed, strings.Repeat("<x>", 64)+strings.Repeat("</x>", 64))},
		{"900 elements", within(signed, strings.Repeat("<x/>", 900))},
		{"32 attributes", within(signed, "<x"+strings.Repeat(` a=""`, 33)+"/>")},
		{"two transforms", strings.Replace(signed, "</ds:Transforms>", "<ds:Transform/></ds:Transforms>", 1)},
		{"must use rsa-sha256", kit.SignSAML(key, unsigned, useSHA1)},
		{"SHA-2 digest", strings.Replace(signed, "2001/04/xmlenc#sha256", "2000/09/xmldsig#sha1", 1)},
	} {
		t.Run(c[0], func(t *testing.T) {
			_, err := open(c[1], key)
			kit.WantError(t, err, c[0])
		})
	}
	for _, other := range []*core.Key{
		kit.Must(core.GenerateKey("", core.RS256)),
		kit.Key("", core.PS256),
		kit.Key("", core.ES256),
		kit.Key("", core.HS256),
	} {
		if _, err := open(signed, other); !errors.Is(err, core.ErrOtherKey) {
			t.Errorf("%v: got %v", other, err)
		}
	}
	withinLimits := strings.Repeat("<x>", 63) + strings.Repeat("</x>", 63) + strings.Repeat("<x/>", 810)
	kit.Must(open(kit.SignSAML(key, within(unsigned, withinLimits)), key))
}

func TestRefusesWhatTheProfileRulesOut(t *testing.T) {
	key := kit.Key("", core.RS256)
	changed := func(pairs ...string) (*core.Assertion, error) {
		xml := kit.SAML("idp", "ada", "https://as", now)
		for pair := range slices.Chunk(pairs, 2) {
			xml = regexp.MustCompile(pair[0]).ReplaceAllString(xml, pair[1])
		}
		return open(kit.SignSAML(key, xml), key)
	}
	const data = `<saml:SubjectConfirmationData.*?/>`
	for _, c := range [][]string{
		{"SAML 2.0", `Version="2.0"`, `Version="1.1"`},
		{"one Conditions", `<saml:Conditions.*Conditions>`, ""},
		{"'Condition' is not understood", `</saml:Conditions>`, `<saml:Condition/>$0`},
		{"'OneTimeUse' is not understood", `</saml:Conditions>`, `<OneTimeUse/>$0`},
		{"NotBefore is not a date", `NotBefore="`, `NotBefore="x`},
		{"NotOnOrAfter is not a date", `NotOnOrAfter="[^"]*">`, `NotOnOrAfter="0001-01-01T00:00:00Z">`},
		{"bearer", "cm:bearer", "cm:holder-of-key"},
		{"Recipient", "Recipient=", "Other="},
		{"NotOnOrAfter", "Data NotOnOrAfter=", "Data Other="},
		{"NotOnOrAfter", data, "", "NotOnOrAfter=", "Other="},
	} {
		t.Run(c[0], func(t *testing.T) {
			_, err := changed(c[1:]...)
			kit.WantError(t, err, strings.ReplaceAll(c[0], "'", `"`))
		})
	}
	kit.Must(changed(data, "", `</saml:Conditions>`, `<saml:OneTimeUse/>$0`, `Z"`, `.5"`))
}
