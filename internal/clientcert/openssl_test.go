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

func TestOnlyASubjectWithSpacesMayBeInTheCertificatesOrder(t *testing.T) {
	certificate := withSubject(pkix.RDNSequence{
		{{Type: organization, Value: "Acme"}}, {{Type: unit, Value: "Kit"}}, {{Type: commonName, Value: "panel"}},
	})
	for subject, want := range map[string]bool{
		"O = Acme, OU = Kit, CN = panel":         true,
		"subject=O = Acme, OU = Kit, CN = panel": true,
		"O=Acme, OU=Kit, CN=panel":               true,
		"CN = panel, OU = Kit, O = Acme":         true,
		"CN=panel,OU=Kit,O=Acme":                 true,
		"subject=CN=panel,OU=Kit,O=Acme":         true,
		"O=Acme,OU=Kit,CN=panel":                 false,
		"OU = Kit, O = Acme, CN = panel":         false,
		"O = Acme, CN = panel":                   false,
		"O = Acme, OU = Kit, CN = other":         false,
		`O = "Acme, OU = Kit", CN = panel`:       false,
	} {
		t.Run(subject, func(t *testing.T) {
			if err := CheckSubject("dn:" + subject); err != nil || HasSubject(certificate, "dn:"+subject) != want {
				t.Fatalf("want %t, and no error such as %v", want, err)
			}
		})
	}
	if HasName(certificate, "O = Acme, OU = Kit, CN = panel") {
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
			command := exec.CommandContext(t.Context(), openssl, "x509", "-noout", "-subject", "-in", file)
			output := kit.Must(command.Output())
			printed := "dn:" + strings.TrimPrefix(strings.TrimSpace(string(output)), "subject=")
			if HasSubject(certificate, strings.Replace(printed, "panel", "other", 1)) {
				t.Errorf("another name than %s matches", printed)
			}
			if err := CheckSubject(printed); err != nil || !HasSubject(certificate, printed) {
				t.Fatalf("%s does not match: %v", printed, err)
			}
		})
	}
}
