package edgeauth_test

import (
	"math/rand/v2"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/b64"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

// A modelToken is valid while it has not expired, and neither it, nor its grant, nor its key has been revoked.
type modelToken struct {
	value, key string
	expires    time.Time
	revoked    bool
	grant      *modelGrant
}

type modelGrant struct {
	current, spent string
	revoked        bool
}

func TestNodeAgreesWithAModel(t *testing.T) {
	for seed := range uint64(4) {
		random, n, key := rand.New(rand.NewPCG(seed, 8)), testnode.Start(t, "[tokens]\nrefresh_grace = '1s'"), kit.Key("", core.ES256)
		n.AddUser("ada")
		app := n.App(edgeauth.Client{Grants: []core.GrantType{core.ClientCredentials}})
		var tokens []*modelToken
		grant, revokedKeys := &modelGrant{revoked: true}, map[string]bool{}
		note := func(issued *testnode.Response, from *modelGrant) {
			tokens = append(tokens, &modelToken{value: issued.Want(200).Member("access_token"), key: signingKey(n), expires: n.Clock.Now().Add(time.Hour), grant: from})
			from.spent, from.current = from.current, issued.Member("refresh_token")
		}
		refresh := func(token string) *testnode.Response {
			return n.Post("/token", app, kit.With(nil, "grant_type", "refresh_token", "refresh_token", token), key)
		}
		anyToken := func() *modelToken { return tokens[len(tokens)-1-random.IntN(min(len(tokens), 6))] }
		issue := func() {
			note(n.Post("/token", app, kit.With(nil, "grant_type", "client_credentials"), key), new(modelGrant))
		}
		useGrant := func() {
			if !grant.revoked {
				note(refresh(grant.current), grant)
				return
			}
			refresh(grant.current).Want(400)
			grant = new(modelGrant)
			note(n.Post("/token", app, testnode.Redeem(n.Consent("ada", testnode.Ask(app)).Get("code")), key), grant)
		}
		actions := []func(){
			issue, useGrant, useGrant, n.Restart,
			func() { n.Clock.Advance(time.Duration(random.IntN(1500)) * time.Second) },
			func() { kit.Must(n.Admin().RotateKeys(t.Context(), edgeauth.Rotation{})) },
			func() { refresh(grant.spent).Want(400); grant.revoked = grant.revoked || grant.spent != "" },
			func() {
				token := anyToken()
				n.Post("/revoke", app, kit.With(nil, "token", token.value), nil).Want(200)
				token.revoked = true
			},
			func() {
				if token := anyToken(); !revokedKeys[token.key] && n.Clock.Now().Before(token.expires) && random.IntN(2) == 0 {
					kit.Must(n.Admin().RevokeKey(t.Context(), token.key))
					revokedKeys[token.key] = true
				}
			},
		}
		issue()
		for step := range 100 {
			action := random.IntN(len(actions))
			actions[action]()
			n.Clock.Advance(2 * time.Second)
			for _, token := range tokens[max(0, len(tokens)-8):] {
				want := n.Clock.Now().Before(token.expires) && !token.revoked && !token.grant.revoked && !revokedKeys[token.key]
				if got := n.Send(n.DPoP(n.Request("GET", "/whoami", ""), key, token.value)); (got.Status == 200) != want {
					t.Fatalf("seed %d, step %d, action %d: %+v got %s", seed, step, action, token, got.Body)
				}
			}
		}
	}
}

func TestNoChangedBitOfAProofIsAdmitted(t *testing.T) {
	n, random := testnode.Start(t, ""), rand.New(rand.NewPCG(1, 9))
	token := kit.Must(n.Client(n.Register(edgeauth.Client{})).HTTPToken(t.Context()))
	for header, request := range map[string]*http.Request{
		"Dpop":          n.DPoP(n.Request("GET", "/whoami", ""), token.Key, string(token.Value)),
		"Authorization": n.Signed(n.Request("GET", "/whoami", ""), token.Key, string(token.Value)),
	} {
		whole := request.Header.Get(header)
		scheme, _, _ := strings.Cut(whole, "eyJ")
		for range 200 {
			parts := strings.Split(whole[len(scheme):], ".")
			part := &parts[random.IntN(len(parts))]
			changed := kit.Must(b64.Decode(*part))
			changed[random.IntN(len(changed))] ^= 1 << random.IntN(8)
			*part = b64.Encode(changed)
			request.Header.Set(header, scheme+strings.Join(parts, "."))
			n.Send(request).Want(401)
		}
		request.Header.Set(header, whole)
		n.Send(request).Want(200)
	}
}
