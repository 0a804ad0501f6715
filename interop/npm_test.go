package interop_test

import (
	"fmt"
	"os"
	"path/filepath"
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
	if stdout := run(s.t, environment, node, append([]string{filepath.Join("js", name), s.Issuer}, args...)...); strings.TrimSpace(string(stdout)) != "done" {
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
