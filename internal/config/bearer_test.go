package config

import (
	"strings"
	"testing"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

func TestEachFaultOfBearerClientsIsNamed(t *testing.T) {
	const valid = `
authorization_server.enabled = true
resource.allow_bearer = false
[[resource.issuer]]
url = "https://cloud.example"
audience = "gw"
[[route]]
path = "/metrics"
proofs = ["bearer"]
bearer_clients = ["scraper"]
`
	for _, c := range []struct{ old, replacement, want string }{
		{"true", "false", "needs authorization_server.enabled"},
		{"false", "true", "has no effect"},
		{`"bearer"`, `"dpop"`, "in proofs"},
		{"scraper", "", "printable ASCII"},
		{`proofs = ["bearer"]`, "public = true", "checks no token"},
	} {
		t.Run(c.want, func(t *testing.T) {
			_, err := Parse([]byte(strings.ReplaceAll(valid, c.old, c.replacement)))
			kit.WantError(t, err, c.want)
		})
	}
	if _, err := Parse([]byte(valid)); err != nil {
		t.Error(err)
	}
}
