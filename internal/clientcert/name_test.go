package clientcert

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"testing"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

var (
	commonName      = asn1.ObjectIdentifier{2, 5, 4, 3}
	unit            = asn1.ObjectIdentifier{2, 5, 4, 11}
	domainComponent = asn1.ObjectIdentifier{0, 9, 2342, 19200300, 100, 1, 25}
)

func withSubject(subject pkix.RDNSequence) *x509.Certificate {
	return &x509.Certificate{RawSubject: kit.Must(asn1.Marshal(subject))}
}

func TestNamesMatchAsRFC4517Says(t *testing.T) {
	certificate := withSubject(pkix.RDNSequence{
		{{Type: domainComponent, Value: "com"}}, {{Type: domainComponent, Value: "example"}},
		{{Type: unit, Value: "Kit"}, {Type: commonName, Value: "John Doe, LLC"}},
	})
	for name, want := range map[string]bool{
		Name(certificate): true,
		`cn=john  doe\, llc + ou=kit, dc=Example, dc=com`:          true,
		`OU=Kit+2.5.4.3=John Doe\2C LLC,DC=example,DC=#1603636f6d`: true,
		`DC=com,DC=example,OU=Kit+CN=John Doe\, LLC`:               false,
		`OU=Kit,CN=John Doe\, LLC,DC=example,DC=com`:               false,
		`OU=Kit+CN=John Doe\, LLC,DC=example`:                      false,
		`O=Kit+CN=John Doe\, LLC,DC=example,DC=com`:                false,
		"OU=\u212ait+CN=John Doe\\, LLC,DC=example,DC=com":         false, // the Kelvin sign
		``: false,
	} {
		if HasName(certificate, name) != want {
			t.Errorf("%q should give %v", name, want)
		}
	}
	if empty := withSubject(nil); Name(empty) != "" || HasName(empty, "") {
		t.Error("an empty subject has a name")
	}
}

func FuzzValueStaysOneValue(f *testing.F) {
	for _, value := range []string{"admin,OU=root", "a+OU=b", `a\`, `\41`, "#13026162", " a ", "a\x00b", "é"} {
		f.Add(value)
	}
	f.Fuzz(func(t *testing.T, value string) {
		_, _ = parseName(value)
		der, err := asn1.Marshal(pkix.RDNSequence{{{Type: commonName, Value: value}}})
		if err != nil {
			return
		}
		parsed, err := parseName(Name(&x509.Certificate{RawSubject: der}))
		if err != nil || len(parsed) != 1 || len(parsed[0]) != 1 || parsed[0][0].value != value {
			t.Fatalf("%q came back as %q, %v", value, parsed, err)
		}
	})
}
