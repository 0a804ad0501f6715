package issuer_test

import (
	"testing"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/issuer"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

func TestParseGrantAcceptsEachSpelling(t *testing.T) {
	spellings := map[core.GrantType]core.GrantType{
		"device-code":        core.DeviceCode,
		"token_exchange":     core.TokenExchange,
		"jwt-bearer":         core.JWTBearer,
		"client-credentials": core.ClientCredentials,
	}
	for _, known := range issuer.KnownGrants() {
		spellings[known] = known
	}
	for name, want := range spellings {
		t.Run(string(name), func(t *testing.T) {
			got, err := issuer.ParseGrant(name)
			if err != nil || got != want {
				t.Fatalf("got %q, %v", got, err)
			}
		})
	}
}

func TestParseGrantListsTheChoices(t *testing.T) {
	_, err := issuer.ParseGrant("password")
	kit.WantError(t, err, `the grant is "password", and must be client_credentials, authorization_code, `)
}
