package http_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

func TestFormsAreProtected(t *testing.T) {
	n := testnode.Start(t, "")
	n.AddUser("ada")
	app, b := n.App(edgeauth.Client{}), n.Browser()
	login := b.Visit("/authorize", testnode.Ask(app))
	consent := b.SignIn(login, "ada")
	for _, page := range []*testnode.Response{login, consent, b.Visit("/device", nil), b.Visit("/authorize", nil)} {
		header := page.Header
		forbidsFraming := header.Get("X-Frame-Options") == "DENY" &&
			strings.Contains(header.Get("Content-Security-Policy"), "frame-ancestors 'none'")
		isPrivate := header.Get("Cache-Control") == "no-store" && header.Get("Access-Control-Allow-Origin") == ""
		if !forbidsFraming || !isPrivate || strings.Contains(page.Body, "<script") {
			t.Errorf("got %v", header)
		}
	}
	cookie := login.Header.Get("Set-Cookie")
	if !strings.HasPrefix(cookie, "__Host-") || !strings.HasSuffix(cookie, "HttpOnly; Secure; SameSite=Lax") {
		t.Errorf("got %s", cookie)
	}

	other := n.Browser()
	other.Submit(consent, "decision", "allow").Want(403, "needs a cookie")
	other.Visit("/device", nil)
	other.Submit(consent, "decision", "allow").Want(403, "not one that this browser was given")
	b.Submit(consent, "decision", "allow", "ticket", "").Want(403, "not one that this browser was given")
	b.Submit(login, "decision", "allow").Want(403, "password is wrong") // consent cannot come first
	b.Submit(consent).Want(400, "allow or deny")
	for name, value := range map[string]string{"Sec-Fetch-Site": "same-site", "Origin": "https://evil.example"} {
		b.Header = http.Header{name: {value}}
		b.Submit(consent, "decision", "allow").Want(403, "another site")
	}
	b.Header = nil
	n.Send(n.Request("GET", "http://"+n.At.HTTP+"/authorize?"+testnode.Ask(app).Encode(), "")).Want(400, "needs TLS")

	n.Restart()
	denied := b.Submit(consent, "decision", "deny").Returned()
	if denied.Get("error") != "access_denied" || denied.Get("iss") != n.At.Issuer || denied.Has("code") {
		t.Errorf("got %v", denied)
	}
	b.Submit(consent, "decision", "allow").Want(400, "already been decided")

	consent = b.SignIn(login, "ada")
	first := b.Submit(consent, "decision", "allow").Returned()
	second := b.Submit(consent, "decision", "allow").Returned()
	if first.Get("code") != second.Get("code") {
		t.Error("a second click gave a second code")
	}
	n.Clock.Advance(core.TimeToDecide - 2*time.Second)
	b.Submit(consent, "decision", "allow").Want(400, "already been decided")
	consent = b.SignIn(login, "ada")
	n.Clock.Advance(time.Second)
	b.Submit(consent, "decision", "allow").Want(400, "open for too long")

	consent = b.SignIn(b.Visit("/authorize", testnode.Ask(app)), "ada")
	kit.Check(n.Admin().RemoveClient(t.Context(), "app"))
	n.App(edgeauth.Client{})
	b.Submit(consent, "decision", "allow").Want(400, "no longer registered")
}

func TestWhatOthersWriteStaysText(t *testing.T) {
	const markup = `"><x-evil a='b'>`
	n := testnode.Start(t, "")
	n.AddUser("<x-evil>")
	app := n.App(edgeauth.Client{ID: "<x-evil>app", Name: markup, Allow: testnode.Allow("edge=<x-evil>")})
	b := n.Browser()
	login := b.Visit("/authorize", testnode.Ask(app, "state", markup))
	for _, page := range []*testnode.Response{
		login, b.SignIn(login, markup), b.SignIn(login, "<x-evil>"),
		b.Visit("/device", kit.With(nil, "user_code", markup)),
		b.Visit("/authorize", testnode.Ask(app, "redirect_uri", markup)),
	} {
		if strings.Contains(page.Body, "<x-evil") || !strings.Contains(page.Body, "&lt;x-evil") {
			t.Errorf("got %s", page.Body)
		}
	}
}

func TestPagesBelowAnIssuersPath(t *testing.T) {
	n := testnode.Start(t, "issuer = 'https://gw.example/auth'")
	n.At.Issuer = "https://" + n.At.HTTPS + "/auth"
	n.AddUser("ada")
	b := n.Browser()
	login := b.Visit("/authorize", testnode.Ask(n.App(edgeauth.Client{})))
	login.Want(200, `action="/auth/authorize"`, "gw.example")
	b.SignIn(login, "ada").Want(200, "Allow access?")
}

func TestEmbeddersLogin(t *testing.T) {
	n := testnode.Start(t, "", edgeauth.WithLogin(func(w http.ResponseWriter, r *http.Request) (string, bool) {
		name := r.Header.Get("Session")
		if name == "" {
			http.Redirect(w, r, "/my-login", http.StatusSeeOther)
		}
		return name, name != ""
	}))
	app, b := n.App(edgeauth.Client{}), n.Browser()
	b.Visit("/authorize", testnode.Ask(app)).Want(303, "/my-login")
	b.Visit("/device", nil).Want(303, "/my-login")
	b.Header.Set("Session", "app")
	got := b.Visit("/authorize", testnode.Ask(app)).Returned()
	if !strings.Contains(got.Get("error_description"), "that of a client") {
		t.Errorf("got %v", got)
	}
	b.Header.Set("Session", "grace")
	consent := b.Visit("/authorize", testnode.Ask(app)).Want(200, "Allow access?", "grace")
	b.Header.Set("Session", "other")
	b.Submit(consent, "decision", "allow").Want(403, "Another user")
	b.Header.Del("Session")
	if got := b.Submit(consent, "decision", "allow").Header.Get("Location"); got != "/my-login" {
		t.Errorf("got %s", got)
	}
	b.Header.Set("Session", "grace")
	code := b.Submit(consent, "decision", "allow").Returned().Get("code")
	issued := n.Post("/token", app, testnode.Redeem(code), nil).Want(200)
	if payload := kit.Payload(issued.Member("access_token")); !strings.Contains(payload, `"sub":"grace"`) {
		t.Errorf("got %s", payload)
	}
	userCode := n.Post("/device_authorization", app, nil, nil).Member("user_code")
	consent = b.Submit(b.Visit("/device", nil), "user_code", userCode)
	b.Submit(consent, "decision", "allow").Want(200, "Device connected")

	kit.Check(n.Admin().SignOut(t.Context(), "grace"))
	refresh := kit.With(nil, "grant_type", "refresh_token", "refresh_token", issued.Member("refresh_token"))
	n.Post("/token", app, refresh, nil).Refuses(core.InvalidGrant, "revoked")
}

func TestAppsInABrowserMayCallTheTokenEndpoint(t *testing.T) {
	n := testnode.Start(t, "")
	for path, want := range map[string]int{"/token": 204, "/authorize": 405} {
		preflight := n.Request("OPTIONS", path, "")
		preflight.Header.Set("Access-Control-Request-Method", "POST")
		got := n.Send(preflight).Want(want).Header
		if strings.Contains(got.Get("Access-Control-Allow-Headers"), "DPoP") != (want == 204) {
			t.Errorf("%s: got %v", path, got)
		}
	}
}
