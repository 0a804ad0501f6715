package localca

import (
	"crypto/x509"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

func TestCertificateFollowsTheClock(t *testing.T) {
	key, clock := kit.Key("", core.ES256).Signer(), new(kit.Clock)
	rootDER := kit.Must(NewRoot(key, "test"))
	roots := x509.NewCertPool()
	roots.AddCert(kit.Must(x509.ParseCertificate(rootDER)))
	server := kit.Must(NewServer(rootDER, key, []string{"gw.example", "::1"}, clock.Now))
	for _, year := range []int{1970, 2026, 2028, 2027} {
		clock.Set(time.Date(year, 1, 1, 0, 0, 1, 0, time.UTC))
		leaf := kit.Must(server.GetCertificate(nil))
		for host, valid := range map[string]bool{"gw.example": true, "::1": true, "other.example": false} {
			_, err := leaf.Leaf.Verify(x509.VerifyOptions{Roots: roots, DNSName: host, CurrentTime: clock.Now()})
			if (err == nil) != valid {
				t.Errorf("%s in %d: %v", host, year, err)
			}
		}
		if kit.Must(server.GetCertificate(nil)) != leaf {
			t.Error("a valid certificate was replaced")
		}
	}
}
