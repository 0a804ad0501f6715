package interop_test

import (
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

func needNode(t *testing.T) string {
	t.Helper()
	if _, err := os.Stat(filepath.Join("js", "node_modules")); err != nil {
		kit.Missing(t, `the npm packages of "make interop-deps"`)
	}
	return kit.Program(t, "node", "Node.js 20 or later")
}

// script runs a file of js/, which asserts by itself and ends by printing "done".
func (s *server) script(node, name string, args ...string) {
	s.t.Helper()
	environment := []string{"NODE_EXTRA_CA_CERTS=" + filepath.Join(s.dir, "ca.pem")}
	stdout := run(s.t, environment, node, append([]string{filepath.Join("js", name), s.Issuer}, args...)...)
	if strings.TrimSpace(string(stdout)) != "done" {
		s.t.Fatalf("%s printed %s", name, stdout)
	}
}

func TestOAuth4WebAPI(t *testing.T) {
	node := needNode(t)
	for _, nonces := range []bool{false, true} {
		s := serve(t, fmt.Sprintf("[dpop]\nrequire_nonce = %t", nonces))
		for _, format := range []string{"jwt", "cwt"} {
			client := s.addClient("app." + format + " --allow edge=read,write --format " + format)
			s.script(node, "oauth4webapi.mjs", client.ClientID, client.ClientSecret, format, fmt.Sprint(nonces))
		}
	}
}

func TestJOSE(t *testing.T) {
	node := needNode(t)
	s := serve(t, "")
	for i, algorithm := range []string{"ES256", "ES384", "Ed25519", "RS256", "PS256", "HS256"} {
		cipher := []string{"AES-CCM-16-64-128", "A128GCM", "A256GCM"}[i%3]
		resource := s.admin(fmt.Sprintf("resource add %s --algorithm %[1]s --cipher %s", algorithm, cipher))
		client := s.addClient(fmt.Sprintf("for-%s --allow %[1]s=read", algorithm))
		s.script(node, "jose.mjs", client.ClientID, client.ClientSecret, string(resource))
	}
}

func TestProofsMadeWithJOSE(t *testing.T) {
	node := needNode(t)
	s := serve(t, "")
	for _, format := range []string{"jwt", "cwt", "reference"} {
		client := s.addClient(format + " --allow edge=read --format " + format)
		s.script(node, "proofs.mjs", client.ClientID, client.ClientSecret)
	}
}

func TestResourceServerAloneAdmitsTokensOfOIDCProvider(t *testing.T) {
	node := needNode(t)
	identity := kit.NewIdentity(nil, x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}})
	certificate := kit.CertificateFile(t, identity.Chain[0])
	key := kit.PrivateKeyFile(t, identity.Key)
	provider := exec.Command(node, filepath.Join("js", "provider.mjs"), certificate, key)
	provider.Stderr = t.Output()
	stdin, stdout := kit.Must(provider.StdinPipe()), kit.Must(provider.StdoutPipe())
	kit.Check(provider.Start())
	t.Cleanup(func() { kit.Check(errors.Join(stdin.Close(), provider.Wait())) }) // it ends with its input
	var issuer string
	if _, err := fmt.Fscanln(stdout, &issuer); err != nil {
		t.Fatalf("oidc-provider did not get ready: %v", err)
	}

	account := kit.File(t, []byte(`{"audience": "lamp", "client_id": "lamp", "client_secret": "secret of the lamp"}`))
	const settings = "[authorization_server]\nenabled = false\n" +
		"[[resource.issuer]]\nurl = %q\nca_file = %q\ncredentials_file = %q\nintrospect = 'opaque'"
	s := serve(t, fmt.Sprintf(settings, issuer, certificate, account))
	nodeCA := kit.Must(os.ReadFile(filepath.Join(s.dir, "ca.pem")))
	both := kit.File(t, slices.Concat(kit.Must(os.ReadFile(certificate)), nodeCA))
	environment := []string{"NODE_EXTRA_CA_CERTS=" + both}
	output := run(t, environment, node, filepath.Join("js", "foreign.mjs"), issuer, s.Issuer)
	if string(output) != "done\n" {
		t.Fatalf("foreign.mjs printed %s", output)
	}
}

func TestOAuth4WebAPIDiscoversARoute(t *testing.T) {
	node := needNode(t)
	upstream := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer upstream.Close()
	s := serve(t, fmt.Sprintf("[[route]]\npath = '/api/'\nscope = 'read'\nupstream = %q", upstream.URL))
	client := s.addClient("app --allow edge=read,write")
	s.script(node, "route.mjs", client.ClientID, client.ClientSecret)
}
