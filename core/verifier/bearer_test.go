package verifier_test

import (
	"testing"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

func TestBearerClientsOfAPolicy(t *testing.T) {
	const outsider = "https://other.example"
	f := newFixture(t, verifier.Config{OwnIssuer: issuer})
	outsidersKey := kit.Key("o", core.ES256)
	f.ring.Trust(outsider, outsidersKey)
	bearer := func(change func(*attempt)) verifier.Request {
		a := f.attempt()
		a.claims.Confirmation = core.Confirmation{}
		a.target.BearerClients = []string{"app"}
		change(a)
		return verifier.Request{Token: a.token(), Target: a.target}
	}
	for hint, change := range map[string]func(*attempt){
		"from this client":     func(a *attempt) { a.claims.ClientID = "other" },
		"takes no bearer":      func(a *attempt) { a.target.BearerClients = nil },
		"needs TLS":            func(a *attempt) { a.target.Exposed = true },
		"does not take bearer": func(a *attempt) { a.target.BindChannel = true },
		"does not prove":       func(a *attempt) { a.claims.Confirmation.Key = f.holder },
		"no cnf that binds": func(a *attempt) {
			a.claims.Issuer = outsider
			a.protection.Signing = outsidersKey
		},
	} {
		t.Run(hint, func(t *testing.T) {
			_, err := f.Admit(t.Context(), bearer(change))
			kit.WantRefusal(t, err, core.InvalidToken, hint)
		})
	}

	valid := bearer(func(*attempt) {})
	if access := f.admits(valid); access.Proof != core.Bearer {
		t.Errorf("got %+v", access)
	}
	if !f.Lasts(t.Context(), valid.Token) {
		t.Error("a stream with this token would be ended")
	}
	_, err := f.Hold(t.Context(), valid.Token)
	kit.WantError(t, err, "DTLS needs a token that carries a key")
	_, err = f.HoldForOSCORE(t.Context(), valid.Token)
	kit.WantError(t, err, "OSCORE needs a token whose cnf has osc")
}
