package saml_test

import (
	"reflect"
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

func FuzzWhatOpensSaysWhatWasSigned(f *testing.F) {
	key := kit.Key("", core.RS256)
	signed := kit.SignSAML(key, kit.SAML("idp", "ada", "https://as", now))
	want := kit.Must(open(signed, key))
	// Each process has a key of its own, so an input is an edit.
	f.Add(uint16(0), uint16(0), `<?xml version="1.0"?>`)
	f.Add(uint16(strings.Index(signed, ">ada<")+2), uint16(0), "<!-- --><![CDATA[]]>")
	f.Add(uint16(strings.Index(signed, "</ds:Signature>")), uint16(0),
		`<ds:Object xmlns:saml="x"><saml:Subject a="&#x41;"/></ds:Object>`)
	f.Fuzz(func(t *testing.T, at, cut uint16, put string) {
		start := int(at) % len(signed)
		edited := signed[:start] + put + signed[min(start+int(cut), len(signed)):]
		if got, err := open(edited, key); err == nil && !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v", got)
		}
	})
}

func TestLimitsOfSizeAndNesting(t *testing.T) {
	key := kit.Key("", core.RS256)
	with := func(advice string) string {
		const end = "</saml:Assertion>"
		xml := kit.SAML("idp", "ada", "https://as", now)
		return kit.SignSAML(key, strings.Replace(xml, end, "<saml:Advice>"+advice+"</saml:Advice>"+end, 1))
	}
	nested := func(levels int) string {
		return with(strings.Repeat("<x>", levels-2) + strings.Repeat("</x>", levels-2))
	}
	sized := func(bytes int) string { return with(strings.Repeat("a", 1+bytes-len(with("a")))) }
	for under, over := range map[string]string{nested(64): nested(65), sized(256 << 10): sized(256<<10 + 1)} {
		kit.Must(open(under, key))
		if _, err := open(over, key); err == nil {
			t.Errorf("one of %d bytes was read", len(over))
		}
	}
}
