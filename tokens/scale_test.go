package tokens_test

import (
	"cmp"
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/tokens/cwt"
	"github.com/edgeauth/edgeauth/tokens/jwt"
	"github.com/edgeauth/edgeauth/tokens/saml"
)

// BenchmarkTenTimes opens each kind of input at a usual size, and with ten times as many permissions or elements.
func BenchmarkTenTimes(b *testing.B) {
	mac, rsa := kit.Key("k", core.HS256), kit.Key("", core.RS256)
	token := func(codec core.Codec) func(int) func() {
		return func(size int) func() {
			claims := &core.Claims{
				Issuer:   "as",
				Subject:  "s",
				ClientID: "c",
				ID:       "AQ",
				Audience: []string{"a"},
				IssuedAt: time.Now(),
				Expires:  time.Now(),
			}
			for i := range size {
				claims.Scope = append(claims.Scope, fmt.Sprint("GET:/", i))
			}
			encoded := kit.Must(codec.Seal(b.Context(), claims, core.Protection{Signing: mac}))
			ring := kit.Ring("as", mac)
			return func() { kit.Must(codec.Open(b.Context(), encoded, ring)) }
		}
	}
	assertion := func(size int) func() {
		const end = "</saml:Assertion>"
		advice := "<saml:Advice>" + strings.Repeat(`<x a="b">`+strings.Repeat("c", 200)+"</x>", size) + "</saml:Advice>"
		xml := strings.Replace(kit.SAML("idp", "ada", "https://as", time.Now()), end, advice+end, 1)
		signed := b64.Encode([]byte(kit.SignSAML(rsa, xml)))
		return func() { kit.Must(kit.Must(saml.Assertions{}.Read(signed)).Open(rsa)) }
	}
	for name, prepare := range map[string]func(int) func(){
		"jwt":  token(jwt.Codec{}),
		"cwt":  token(cwt.Codec{}),
		"saml": assertion,
	} {
		var times, bytes [2]float64
		opens := [2]func(){prepare(60), prepare(600)}
		for round := range 200 {
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			start := time.Now()
			opens[round%2]()
			took := float64(time.Since(start))
			runtime.ReadMemStats(&after)
			times[round%2] = min(cmp.Or(times[round%2], took), took)
			bytes[round%2] = float64(after.TotalAlloc - before.TotalAlloc)
		}
		b.ReportMetric(times[1]/times[0], name+"-time")
		b.ReportMetric(bytes[1]/bytes[0], name+"-memory")
	}
}
