package http_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

const grant = "grant_type=client_credentials"

func TestTokenEndpointRefusesEachFault(t *testing.T) {
	n := testnode.Start(t, "")
	sensor, key := n.Register(edgeauth.Client{}), kit.Key("", core.ES256)
	header := func(name, value string) func(*http.Request) {
		return func(r *http.Request) { r.Header.Set(name, value) }
	}
	for _, c := range []struct {
		status     int
		code, hint string
		body       string
		change     func(*http.Request)
	}{
		{405, "invalid_request", "takes POST", grant, func(r *http.Request) { r.Method = "PUT" }},
		{400, "invalid_request", "needs TLS", grant, func(r *http.Request) {
			r.URL.Scheme, r.URL.Host = "http", n.At.HTTP
		}},
		{400, "invalid_request", "needs TLS", grant, func(r *http.Request) {
			r.URL.Scheme, r.URL.Host = "http", n.At.HTTP
			r.Header.Set("X-Forwarded-Proto", "https")
		}},
		{400, "invalid_request", "Content-Type", grant, header("Content-Type", "application/json")},
		{400, "invalid_request", "well-formed", grant + "&a=%zz", nil},
		{400, "invalid_request", "is repeated", grant + "&" + grant, nil},
		{400, "invalid_request", "grant_type is missing", "grant_type=", nil},
		{413, "invalid_request", "65536 bytes", grant + "&a=" + strings.Repeat("a", 64<<10-len(grant)-2), nil},
		{400, "invalid_request", "authenticates twice", grant + "&client_secret=" + sensor.ClientSecret, nil},
		{400, "invalid_request", "must not be in the URL", grant, func(r *http.Request) {
			r.URL.RawQuery = "client_secret=a"
		}},
		{400, "invalid_request", "client_id differs", grant + "&client_id=other", nil},
		{400, "invalid_request", "several Authorization", grant, func(r *http.Request) {
			r.Header.Add("Authorization", "Basic YTpi")
		}},
		{401, "invalid_client", "no client credentials", grant, func(r *http.Request) {
			r.Header.Del("Authorization")
		}},
		{401, "invalid_client", "wrong credentials", grant + "&client_id=sensor-1", func(r *http.Request) {
			r.Header.Del("Authorization")
		}},
		{401, "invalid_client", "wrong credentials", grant, func(r *http.Request) {
			r.SetBasicAuth("sensor-1", "guess")
		}},
		{401, "invalid_client", "not base64", grant, header("Authorization", "Basic !")},
		{401, "invalid_client", "Basic scheme", grant, header("Authorization", "Digest a")},
		{400, "unsupported_grant_type", "password", "grant_type=password", nil},
		{400, "invalid_scope", "printable", grant + "&scope=a%22b", nil},
		{400, "invalid_scope", "not allowed", grant + "&scope=write", nil},
		{400, "invalid_target", "not registered", grant + "&audience=lamp", nil},
		{400, "invalid_target", "not registered", grant + "&resource=https://lamp", nil},
		{400, "invalid_dpop_proof", "malformed", grant, header("DPoP", "a.b")},
		{400, "invalid_dpop_proof", "several DPoP", grant, func(r *http.Request) {
			r.Header.Add("DPoP", r.Header.Get("DPoP"))
		}},
		{400, "invalid_dpop_proof", "the limit is 8192", grant, header("DPoP", strings.Repeat("a", 8193))},
		{400, "invalid_dpop_proof", "htu is", grant,
			header("DPoP", n.DPoP(n.Request("POST", "/other", ""), key, "").Header.Get("DPoP"))},
	} {
		request := n.DPoP(n.Form("/token", sensor, c.body), key, "")
		if c.change != nil {
			c.change(request)
		}
		response := n.Send(request).Want(c.status, `"error":"`+c.code+`"`, c.hint)
		challenged := strings.HasPrefix(response.Header.Get("WWW-Authenticate"), "Basic")
		if challenged != (c.status == 401) {
			t.Errorf("%s: WWW-Authenticate is %q", c.hint, response.Header.Get("WWW-Authenticate"))
		}
	}
	largest := grant + "&a=" + strings.Repeat("a", 64<<10-len(grant)-3)
	response := n.Send(n.DPoP(n.Form("/token", sensor, largest), key, ""))
	response.Want(200, `"token_type":"DPoP"`, `"expires_in":3600`, `"scope":"read"`)
	if response.Header.Get("Cache-Control") != "no-store" || response.Member("cnf") != "" {
		t.Errorf("got %v %s", response.Header, response.Body)
	}
}

func TestWaysToSendTheSecret(t *testing.T) {
	n := testnode.Start(t, "")
	for _, id := range []string{"a+b", "50%", "00:1b:44", "a%41"} {
		device := n.Register(edgeauth.Client{ID: id})
		n.Send(n.Form("/token", device, grant+"&client_id="+url.QueryEscape(id))).Want(200)

		unencoded := n.Form("/token", device, grant)
		unencoded.SetBasicAuth(id, device.ClientSecret)
		n.Send(unencoded).Want(200)

		credentials := url.Values{"client_id": {id}, "client_secret": {device.ClientSecret}}
		inBody := n.Form("/token", device, grant+"&"+credentials.Encode())
		inBody.Header.Del("Authorization")
		n.Send(inBody).Want(200)
	}
}

func TestSymmetricKeyReachesOnlyItsOwnResourceServer(t *testing.T) {
	n := testnode.Start(t, "")
	lamp := kit.Must(n.Admin().AddResource(t.Context(), edgeauth.Resource{
		Audience:  "lamp",
		URI:       "https://lamp.example",
		Algorithm: core.HS256,
	}))
	valve := kit.Must(n.Admin().AddResource(t.Context(), edgeauth.Resource{Audience: "valve"}))
	panel := n.Register(edgeauth.Client{Allow: testnode.Allow("lamp=dim", "edge=read")})

	response := n.Send(n.Form("/token", panel, grant+"&resource=https://lamp.example")).Want(200, `"token_type":"pop"`)
	token, key := []byte(response.Member("access_token")), kit.Must(jwt.ParseKey([]byte(response.Member("cnf", "jwk"))))
	mac := kit.Must(jwt.ParseKey(lamp.MACKey))
	opened, err := jwt.Codec{}.Open(t.Context(), token, kit.Ring(n.At.Issuer, mac, kit.Must(jwt.ParseKey(lamp.Key))))
	if err != nil || !opened.Claims.Confirmation.Confirms(key) {
		t.Fatalf("the lamp: %v", err)
	}
	_, err = jwt.Codec{}.Open(t.Context(), token, kit.Ring(n.At.Issuer, mac, kit.Must(jwt.ParseKey(valve.Key))))
	kit.WantRefusal(t, err, core.InvalidToken, "unknown")

	// With its keys the lamp can make tokens for itself, but none for the node.
	holder := kit.Key("", core.ES256)
	opened.Claims.Audience, opened.Claims.Confirmation = []string{"edge"}, core.Confirmation{Key: holder}
	forged := kit.Must(jwt.Codec{}.Seal(t.Context(), &opened.Claims, core.Protection{Signing: mac}))
	n.Send(n.DPoP(n.Request("GET", "/whoami", ""), holder, string(forged))).Want(401, "unknown here")
	n.Send(n.Form("/token", n.Config(lamp.Credentials), grant)).Want(400, "unauthorized_client")
}

func TestSignedCWTFitsSmallStacks(t *testing.T) {
	n := testnode.Start(t, "")
	withCWT := n.Register(edgeauth.Client{Format: core.CWT})
	request := n.DPoP(n.Form("/token", withCWT, grant), kit.Key("", core.ES256), "")
	if token := kit.Must(b64.Decode(n.Send(request).Want(200).Member("access_token"))); len(token) > 256 {
		t.Errorf("the token has %d bytes", len(token))
	}
}

func TestMetadataAndKeys(t *testing.T) {
	n := testnode.Start(t, "[tokens]\nalgorithm = 'HS256'")
	metadata := n.Send(n.Request("GET", "/.well-known/oauth-authorization-server", ""))
	metadata.Want(200, `"client_credentials"`, `"client_secret_post"`, `"ES256"`)
	if metadata.Member("issuer") != n.At.Issuer || metadata.Member("token_endpoint") != n.At.Issuer+"/token" {
		t.Errorf("got %s", metadata.Body)
	}
	set := n.Send(n.Request("GET", metadata.Member("jwks_uri"), "")).Want(200, `"use":"enc"`)
	if strings.Count(set.Body, "kty") != 1 {
		t.Errorf("beside the key for request objects, it publishes %s", set.Body)
	}

	kit.Must(n.Admin().AddResource(t.Context(), edgeauth.Resource{Audience: "api", Algorithm: core.Ed25519}))
	keys := n.Send(n.Request("GET", "/jwks", "")).Want(200, `"Ed25519"`).Body
	if strings.Count(keys, `"kid"`) != 2 || strings.Contains(keys, `"d"`) {
		t.Errorf("got %s", keys)
	}
	n.Send(n.Request("GET", "http://"+n.At.HTTP+"/jwks", "")).Want(400, "needs TLS")
	n.Send(n.Request("GET", "http://"+n.At.HTTP+"/healthz", "")).Want(200, "ok")
	n.Send(n.Request("GET", "/elsewhere", "")).Want(404)
}
