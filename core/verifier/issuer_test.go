package verifier_test

import (
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

func TestIssuerThatDiffersByAFinalSlashIsRefusedWithThatReason(t *testing.T) {
	clock, key := kit.NewClock(), kit.Key("k", core.ES256)
	v := kit.Must(verifier.New(verifier.Config{
		Audiences:   []string{"edge"},
		Keys:        kit.Ring("https://as.example", key),
		Decoders:    []core.Decoder{jwt.Codec{}},
		AllowBearer: true,
		Now:         clock.Now,
	}))
	check := func(issuer string) error {
		_, err := v.CheckToken(t.Context(), []byte(kit.SignJWT(key, "at+jwt", kit.Claims{
			"iss": issuer, "sub": "a", "client_id": "a", "jti": "a", "aud": "edge",
			"iat": clock.Now().Unix(), "exp": clock.Now().Unix() + 60,
		})))
		return err
	}
	err := check("https://as.example/")
	kit.WantRefusal(t, err, core.InvalidToken, "final slash")
	if logged := core.AsError(err).Redacted(); !strings.Contains(logged, "final slash") {
		t.Errorf("the audit log would get %q", logged)
	}
	if err := check("https://as.example"); err != nil {
		t.Fatal(err)
	}
}
