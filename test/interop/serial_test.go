package interop_test

import (
	"path/filepath"
	"strings"
	"testing"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

func TestDeviceCertificateWithANegativeSerialNumberAuthenticates(t *testing.T) {
	openssl, curl := kit.Program(t, "openssl", "Debian's openssl"), kit.Program(t, "curl", "Debian's curl")
	certificate, key := filepath.Join(t.TempDir(), "device.pem"), filepath.Join(t.TempDir(), "device.key")
	run(t, nil, openssl, "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
		"-subj", "/CN=device", "-set_serial", "-5", "-keyout", key, "-out", certificate)
	s := serve(t, "")
	s.admin("client add device --allow edge=read --tls-cert " + certificate)
	answer := run(t, nil, curl, "-sS", "--noproxy", "*", "--cacert", filepath.Join(s.dir, "ca.pem"),
		"--cert", certificate, "--key", key, "-d", "grant_type=client_credentials&client_id=device", s.Issuer+"/token")
	if !strings.Contains(string(answer), "access_token") {
		t.Fatalf("got %s", answer)
	}
}

func TestCLibraryIsBuiltToAcceptNegativeSerialNumbers(t *testing.T) {
	settings := run(t, []string{"CGO_ENABLED=1"}, "go", "list", "-f", "{{.DefaultGODEBUG}}", "../../cmd/libedgeauth")
	if !strings.Contains(string(settings), "x509negativeserial=1") {
		t.Fatalf("got %q", settings)
	}
}
