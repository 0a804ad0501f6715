package main

import (
	"encoding/base64"
	"encoding/hex"
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

func wantOutput(t *testing.T, dir, stdin string, args []string, texts ...string) string {
	t.Helper()
	status, stdout, stderr := command(t, dir, stdin, args...)
	for _, text := range texts {
		if status != 0 || !strings.Contains(stdout, text) {
			t.Fatalf("%q: status %d, and no %q in %s%s", args, status, text, stdout, stderr)
		}
	}
	return stdout
}

func TestInspectReadsEveryFormOfACWT(t *testing.T) {
	n := testnode.Start(t, "")
	token := kit.Must(n.Client(n.Register(admin.Client{})).CoAPToken(t.Context()))
	text, hexadecimal := b64.Encode(token.Value), hex.EncodeToString(token.Value)
	for name, argument := range map[string]string{
		"base64url":        text,
		"hex":              hexadecimal,
		"hex on two lines": strings.ToUpper(hexadecimal[:40] + "\n" + hexadecimal[40:]),
		"base64":           base64.StdEncoding.EncodeToString(token.Value),
		"header":           "Authorization: DPoP " + text,
		"JSON response":    `{"access_token": "` + text + `"}`,
		"binary file":      kit.File(t, token.Value),
		"text file":        kit.File(t, []byte("\ufeff"+text+"\r\n")),
		"CBOR response":    kit.File(t, append([]byte{0xa1, 1, 0x58, byte(len(token.Value))}, token.Value...)),
		"standard input":   "-",
	} {
		t.Run(name, func(t *testing.T) {
			stdout := wantOutput(t, n.Dir, string(token.Value), []string{"--json", "token", "inspect", argument},
				`"format":"cwt","protection":"COSE_Encrypt0"`, `"sub":"sensor-1","aud":"edge"`,
				`"kty":"Symmetric"`, `"scope":"read"`)
			if strings.Contains(stdout, b64.Encode(token.Key.Secret())) {
				t.Fatalf("the key is shown: %s", stdout)
			}
		})
	}
}

func TestInspectNeedsTheResourcesKey(t *testing.T) {
	n := testnode.Start(t, "")
	lamp := kit.File(t, []byte(wantOutput(t, n.Dir, "", []string{"--json", "resource", "add", "lamp"}, "key")))
	config := n.Register(admin.Client{Allow: testnode.Allow("lamp=dim")})
	token := b64.Encode(kit.Must(n.Client(config).CoAPToken(t.Context())).Value)
	wantOutput(t, n.Dir, "", []string{"token", "inspect", token}, "AES-CCM-16-64-128", "The claims are encrypted")
	wantOutput(t, n.Dir, "", []string{"token", "inspect", token, "--key", lamp}, `"dim"`)
}

func TestInspectKeepsATokensTextFromTheTerminal(t *testing.T) {
	const claims = `{"exp":2000000000,"a\u001b[2J\n":"\u009b` + "\u009b" + `"}`
	token := b64.Encode([]byte(`{"alg":"none"}`)) + "." + b64.Encode([]byte(claims)) + "."
	stdout := wantOutput(t, t.TempDir(), "", []string{"token", "inspect", token},
		"JWT (JWS)", "not verified", "2000000000 (2033-05-18T03:33:20Z)")
	if strings.ContainsAny(stdout, "\x1b\u009b") {
		t.Errorf("it printed %q", stdout)
	}
}

func TestInspectOpensAnEncryptedJWT(t *testing.T) {
	n := testnode.Start(t, "[resource]\nencrypt = true")
	token := string(kit.Must(n.Client(n.Register(admin.Client{})).HTTPToken(t.Context())).Value)
	wantOutput(t, n.Dir, "", []string{"token", "inspect", token}, "JWE of JWS", `"sensor-1"`)
	wantOutput(t, t.TempDir(), "", []string{"token", "inspect", token}, "(JWE)", "The claims are encrypted")
}

func TestInspectSpellsOutAIFAndHidesTheMasterSecret(t *testing.T) {
	n := testnode.Start(t, "")
	for _, format := range []core.Format{core.CWT, core.JWT} {
		allowed := testnode.Allow("edge=GET+PUT:/led")
		config := n.Register(admin.Client{ID: string(format), Format: format, Allow: allowed})
		token := kit.Must(n.Client(config).OSCOREToken(t.Context()))
		wantOutput(t, n.Dir, string(token.Value), []string{"--json", "token", "inspect"},
			`"scope":"GET:/led PUT:/led"`, `"ms":"(hidden)"`)
	}
}
