package test

import (
	"bytes"
	"crypto/elliptic"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

// withTwinSignature replaces s by n-s in a JWT, or in the base64url of a CWT.
func withTwinSignature(token *client.Token) *client.Token {
	start := bytes.LastIndexByte(token.Value, '.') + 1
	tail := kit.Must(b64.Decode(token.Value[start:]))
	s := tail[len(tail)-32:]
	new(big.Int).Sub(elliptic.P256().Params().N, new(big.Int).SetBytes(s)).FillBytes(s)
	return &client.Token{Value: slices.Concat(token.Value[:start], []byte(b64.Encode(tail))), Key: token.Key}
}

func waitUntilRevoked(rs *testnode.Node, token *client.Token) {
	rs.T.Helper()
	for deadline := time.Now().Add(20 * time.Second); present(rs, token).Status == 200 && time.Now().Before(deadline); {
		time.Sleep(20 * time.Millisecond) // the list is pushed on a real ticker
	}
	present(rs, token).Want(401, "revoked")
}

func TestResourceServerAloneFollowsTheRevocationList(t *testing.T) {
	t.Parallel()
	as := testnode.Start(t, "")
	rs := testnode.Start(t, lampFollowing(as))
	newToken := func(id string, format core.Format) *client.Token {
		return kit.Must(lampClient(as, rs, edgeauth.Client{ID: id, Format: format}).HTTPToken(t.Context()))
	}
	spared, tokens := newToken("spared", core.JWT), []*client.Token{newToken("a", core.JWT), newToken("b", core.CWT)}
	for i := range 40 { // so that the list needs several blocks
		kit.Must(as.Admin().RevokeToken(t.Context(), newToken(fmt.Sprint(i), core.CWT).Value))
	}
	for _, token := range tokens {
		twin := withTwinSignature(token)
		present(rs, twin).Want(200)
		kit.Must(as.Admin().RevokeToken(t.Context(), token.Value))
		waitUntilRevoked(rs, token)
		present(rs, twin).Want(401, "revoked")
	}
	ofRemoved, beforeRestart := newToken("removed", core.JWT), newToken("c", core.JWT)
	kit.Check(as.Admin().RemoveClient(t.Context(), "removed"))
	waitUntilRevoked(rs, ofRemoved)

	as.Restart()
	kit.Must(as.Admin().RevokeToken(t.Context(), withTwinSignature(beforeRestart).Value))
	waitUntilRevoked(rs, beforeRestart)
	kit.Check(as.Close())
	present(rs, tokens[0]).Want(401, "revoked")
	present(rs, spared).Want(200)
}

func TestResourceServerWithoutAClock(t *testing.T) {
	as := testnode.Start(t, "")
	lamp := trusting(as, edgeauth.Resource{Audience: "lamp", Clockless: true})
	keyFile := kit.File(t, []byte(as.Send(as.Request("GET", "/jwks", "")).Body))
	rs := testnode.Start(t, resourceOnly+"[resource]\nclockless = true\n"+lamp+fmt.Sprintf("key_files = [%q]", keyFile))
	for _, format := range []core.Format{core.CWT, core.JWT} {
		c := lampClient(as, rs, edgeauth.Client{ID: string(format), Format: format}, func(config *client.Config) {
			config.AuthzInfoURL, config.Now = "coap://"+rs.At.CoAP+"/authz-info", as.Clock.Now
		})
		rs.Clock.Set(time.Unix(5, 0))
		rs.Restart()
		for _, url := range []string{"coap://" + rs.At.CoAP, "coaps://" + rs.At.CoAPS} {
			got := kit.Must(c.CoAP(t.Context(), client.CoAPRequest{URL: url + "/whoami"}))
			if got.Code != codes.Content || !strings.Contains(string(got.Body), string(format)) {
				t.Errorf("%s: got %+v", url, got)
			}
		}
		// The issuer still knows whose token it is, and until when.
		token := kit.Must(c.CoAPToken(t.Context()))
		kit.Check(c.Revoke(t.Context(), token))
		revoked := kit.Must(as.Admin().RevokeToken(t.Context(), token.Value))
		if revoked.Expires.Sub(token.Expires).Abs() > time.Second {
			t.Errorf("got %+v", revoked)
		}
	}
	withIssuersClock := func(config *client.Config) { config.Now = as.Clock.Now }
	_, err := lampClient(as, rs, edgeauth.Client{Format: core.Reference}, withIssuersClock).CoAPToken(t.Context())
	kit.WantError(t, err, "has no clock")
	withReferences := edgeauth.Resource{Audience: "other", Clockless: true, Format: core.Reference}
	_, err = as.Admin().AddResource(t.Context(), withReferences)
	kit.WantError(t, err, "without a clock")
}

func TestExchangedTokensGetOntoTheRevocationList(t *testing.T) {
	t.Parallel()
	as := testnode.Start(t, "")
	rs := testnode.Start(t, lampFollowing(as))
	key := kit.Key("", core.ES256)
	allow := testnode.Allow("edge=read", "lamp=read")
	bridge := as.Register(edgeauth.Client{ID: "bridge", Allow: allow, Grants: []core.GrantType{core.TokenExchange}})
	exchangedFor := func(id string) (first string, exchanged *client.Token) {
		form := kit.With(nil, "grant_type", "client_credentials", "audience", "edge")
		first = as.Post("/token", as.Register(edgeauth.Client{ID: id, Allow: allow}), form, key).Member("access_token")
		form = kit.With(nil, "grant_type", string(core.TokenExchange), "audience", "lamp",
			"subject_token", first, "subject_token_type", "urn:ietf:params:oauth:token-type:access_token")
		value := as.Post("/token", bridge, form, key).Want(200).Member("access_token")
		return first, &client.Token{Value: []byte(value), Key: key}
	}
	_, ofRemoved := exchangedFor("removed")
	first, ofRevoked := exchangedFor("revoked")
	_, spared := exchangedFor("spared")

	kit.Check(as.Admin().RemoveClient(t.Context(), "removed"))
	waitUntilRevoked(rs, ofRemoved)
	present(rs, ofRevoked).Want(200)
	kit.Must(as.Admin().RevokeToken(t.Context(), []byte(first)))
	waitUntilRevoked(rs, ofRevoked)
	present(rs, spared).Want(200)
}
