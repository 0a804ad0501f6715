package issuer_test

import (
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

func startDevice(n *testnode.Node, app client.Config, key *core.Key) (userCode string, poll url.Values) {
	n.T.Helper()
	codes := n.Post("/device_authorization", app, kit.With(nil, "scope", "read"), key)
	codes.Want(200, `"interval":5`, `"expires_in":600`, n.At.Issuer+"/device?user_code=")
	poll = kit.With(nil, "grant_type", string(core.DeviceCode), "device_code", codes.Member("device_code"))
	return codes.Member("user_code"), poll
}

func TestDeviceGrant(t *testing.T) {
	n := site(t, "")
	app := n.App(edgeauth.Client{Auth: core.Public})
	other := n.App(edgeauth.Client{ID: "other"})
	key := kit.Key("", core.ES256)
	n.Post("/device_authorization", n.Register(edgeauth.Client{}), nil, nil).
		Refuses(core.UnauthorizedClient, "device_code")
	n.Post("/device_authorization", client.Config{ClientID: "other"}, nil, nil).
		Refuses(core.InvalidClient, "wrong credentials")
	n.Post("/device_authorization", app, kit.With(nil, "scope", "admin"), nil).Refuses(core.InvalidScope, "admin")
	n.Post("/device_authorization", app, kit.With(nil, "request", "a.b.c"), nil).
		Refuses(core.InvalidRequest, "no request object")

	userCode, poll := startDevice(n, app, key)
	n.Post("/token", app, poll, key).Refuses(core.AuthorizationPending, "not decided")
	n.Post("/token", app, poll, key).Refuses(core.SlowDown, "5 s")
	// x/oauth2 tries both ways.
	n.Send(n.DPoP(n.Form("/token", app, poll.Encode()), key, "")).Refuses(core.AuthorizationPending, "not decided")
	n.Clock.Advance(5 * time.Second)
	n.Post("/token", app, poll, key).Refuses(core.AuthorizationPending, "not decided")
	n.Restart()
	typed := " " + strings.ToLower(strings.ReplaceAll(userCode, "-", " "))
	n.DecideDevice("ada", typed, "allow").Want(200, "Device connected")
	n.Post("/token", other, poll, key).Refuses(core.InvalidGrant, "another client")
	n.Post("/token", app, poll, kit.Key("", core.ES256)).Refuses(core.InvalidGrant, "DPoP proof")
	n.Post("/token", app, testnode.Redeem(poll.Get("device_code")), key).Refuses(core.InvalidGrant, "unknown")
	n.Clock.Advance(5 * time.Minute)
	wantClaims(t, n.Post("/token", app, poll, key), `"sub":"ada"`, `"scope":"read"`)
	n.Post("/token", app, poll, key).Refuses(core.InvalidGrant, "used before")
	b := n.Browser()
	b.Submit(b.Visit("/device", nil), "user_code", userCode).Want(400, "has been used")

	userCode, poll = startDevice(n, app, nil)
	n.DecideDevice("ada", userCode, "deny").Want(200, "Access denied")
	n.Post("/token", app, poll, nil).Refuses(core.AccessDenied, "denied")

	userCode, poll = startDevice(n, app, nil)
	slow := b.SignIn(b.Submit(b.Visit("/device", nil), "user_code", userCode), "ada").Want(200, userCode)
	n.Clock.Advance(10 * time.Minute)
	b.Submit(slow, "decision", "allow").Want(400, "has expired")
	b.Submit(b.Visit("/device", nil), "user_code", userCode).Want(400, "has expired")
	n.Post("/token", app, poll, nil).Refuses(core.ExpiredToken, "expired")

	userCode, poll = startDevice(n, app, nil)
	n.DecideDevice("ada", userCode, "allow")
	wantOneWinner(t, 200, func() *testnode.Response { return n.Post("/token", app, poll, nil) })
}

// from returns a browser behind the proxy that behindProxy trusts.
func from(n *testnode.Node, address string) *testnode.Browser {
	b := n.Browser()
	b.Header.Set("X-Forwarded-For", secret.Text(3)+", 192.0.2.99, "+address)
	return b
}

const behindProxy = "[http]\ntrusted_proxies = ['127.0.0.1', '::1']"

func TestGuessingUserCodesIsThrottled(t *testing.T) {
	n := site(t, behindProxy)
	userCode, _ := startDevice(n, n.App(edgeauth.Client{}), nil)
	enter := func(address, code string) *testnode.Response {
		b := from(n, address)
		return b.Submit(b.Visit("/device", nil), "user_code", code)
	}
	for host := range 5 {
		enter(fmt.Sprint("2001:db8::", host+1), "BBBB-BBBB").Want(400, "wrong")
	}
	enter("2001:db8::9", userCode).Want(429, "try again in 60 s")
	for range 6 {
		enter("192.0.2.1", userCode).Want(200, "Sign in")
	}
	n.Clock.Advance(time.Minute)
	enter("2001:db8::9", userCode).Want(200)
}

func TestGuessingPasswordsIsThrottledAndSparesTheOwner(t *testing.T) {
	n := site(t, behindProxy)
	app := n.App(edgeauth.Client{})
	try := func(address, name, password string) *testnode.Response {
		b := from(n, address)
		return b.Submit(b.Visit("/authorize", testnode.Ask(app)), "username", name, "password", password)
	}
	for range 6 {
		try("192.0.2.1", "ada", testnode.Password).Want(200, "Allow access?")
	}
	try("192.0.2.1", "ada", "").Want(403, "name or the password is wrong")
	for guesser := range 10 {
		address := fmt.Sprint("198.51.100.", guesser)
		for range 5 {
			try(address, "ada", "guess").Want(403, "name or the password is wrong")
		}
		try(address, "ada", testnode.Password).Want(429, "try again in 60 s")
	}
	try("198.51.100.200", "ada", testnode.Password).Want(429)
	try("192.0.2.1", "ada", testnode.Password).Want(200, "Allow access?")

	for guess := range 30 {
		try("203.0.113.1", fmt.Sprint("user", guess), testnode.Password).Want(403, "name or the password is wrong")
	}
	try("203.0.113.1", "another", "guess").Want(429)
	n.Clock.Advance(time.Minute)
	try("198.51.100.0", "ada", testnode.Password).Want(200, "Allow access?")
}

func TestAnAttackerCannotChooseItsOrigin(t *testing.T) {
	n := site(t, "")
	for guess, want := range []int{400, 400, 400, 400, 400, 429} {
		b := from(n, fmt.Sprint("192.0.2.", guess))
		b.Submit(b.Visit("/device", nil), "user_code", "BBBB-BBBB").Want(want)
	}
}

func TestFloodOfRequestsDoesNotLockAPublicClientOut(t *testing.T) {
	for _, path := range []string{"/device_authorization", "/par"} {
		t.Run(path, func(t *testing.T) {
			n := site(t, behindProxy)
			app := n.App(edgeauth.Client{Auth: core.Public})
			send := func(address string) *testnode.Response {
				request := n.Form(path, app, testnode.Ask(app).Encode())
				request.Header.Del("Authorization")
				request.Header.Set("X-Forwarded-For", address)
				return n.Send(request)
			}
			const attackers = 20
			for count := range 1000 {
				send(fmt.Sprint("198.51.100.", count%attackers))
			}
			// Each address has ten more, so the store stays bounded.
			n.Clock.Advance(time.Minute)
			for range 10 {
				send("198.51.100.0")
			}
			send("198.51.100.0").Want(503)

			started := send("192.0.2.1")
			if path == "/par" {
				uri := started.Want(201).Member("request_uri")
				n.Consent("ada", kit.With(nil, "client_id", app.ClientID, "request_uri", uri))
				return
			}
			n.DecideDevice("ada", started.Want(200).Member("user_code"), "allow").Want(200)
			poll := kit.With(nil, "grant_type", string(core.DeviceCode), "device_code", started.Member("device_code"))
			n.Post("/token", app, poll, nil).Want(200)
		})
	}
}
