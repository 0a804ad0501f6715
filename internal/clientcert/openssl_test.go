package clientcert

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"os/exec"
	"strings"
	"testing"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

var organization = asn1.ObjectIdentifier{2, 5, 4, 10}

func TestSubjectMatchesInOneOrderOnly(t *testing.T) {
	attributes := pkix.RDNSequence{{{Type: organization, Value: "Acme"}}, {{Type: commonName, Value: "a = b"}}}
	certificate := withSubject(attributes)
	reversed := withSubject(pkix.RDNSequence{attributes[1], attributes[0]})
	for subject, want := range map[string]*x509.Certificate{
		"O = Acme, CN = a = b":         certificate,
		"subject=O = Acme, CN = a = b": certificate,
		"subject=O=Acme, CN=a = b":     certificate,
		"subject=CN=a = b,O=Acme":      certificate,
		"subject=O=Acme,CN=a = b":      reversed,
		"CN=a = b,O=Acme":              certificate,
		"CN=a = b, O=Acme":             certificate,
		"CN = a = b, O = Acme":         reversed,
		"O=Acme, CN=a = b":             reversed,
		"O=Acme,CN=a = b":              reversed,
		"O = Acme":                     nil,
		"O = Acme, CN = other":         nil,
		`O = "Acme, CN = a = b"`:       nil,
	} {
		t.Run(subject, func(t *testing.T) {
			if err := CheckSubject("dn:" + subject); err != nil {
				t.Fatal(err)
			}
			for _, candidate := range []*x509.Certificate{certificate, reversed} {
				if got := HasSubject(candidate, "dn:"+subject); got != (candidate == want) {
					t.Errorf("match with %s is %t", Name(candidate), got)
				}
			}
		})
	}
	if HasName(certificate, "O = Acme, CN = a = b") {
		t.Error("a token's dn matched in the certificate's order")
	}
}

func TestSubjectThatOpenSSLPrintsMatches(t *testing.T) {
	openssl := kit.Program(t, "openssl", "Debian's openssl")
	for _, value := range []string{"Acme", "Acme, Inc.", `"A" \ B`, `a+b, "c"`, "#1", "Müller", " a = b "} {
		t.Run(value, func(t *testing.T) {
			subject := pkix.RDNSequence{
				{{Type: organization, Value: value}},
				{{Type: asn1.ObjectIdentifier{2, 5, 4, 17}, Value: "12345"}},
				{{Type: unit, Value: "Kit"}, {Type: commonName, Value: "panel"}},
			}
			certificate := kit.NewIdentity(nil, x509.Certificate{RawSubject: kit.Must(asn1.Marshal(subject))}).Chain[0]
			file := kit.CertificateFile(t, certificate)
			for _, options := range [][]string{nil, {"-nameopt", "RFC2253"}} {
				args := append([]string{"x509", "-noout", "-subject", "-in", file}, options...)
				output := kit.Must(exec.CommandContext(t.Context(), openssl, args...).Output())
				printed := "dn:" + strings.TrimSuffix(string(output), "\n")
				if HasSubject(certificate, strings.Replace(printed, "panel", "other", 1)) {
					t.Errorf("another name than %s matches", printed)
				}
				if err := CheckSubject(printed); err != nil || !HasSubject(certificate, printed) {
					t.Errorf("%s does not match: %v", printed, err)
				}
			}
		})
	}
}
