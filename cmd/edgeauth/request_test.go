package main

import (
	"crypto/x509"
	"regexp"
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

func TestRequestWithCertificateAndKeyFiles(t *testing.T) {
	n := testnode.Start(t, "")
	app := kit.Named(nil, "app")
	certificate := kit.CertificateFile(t, app.Chain[0])
	key := kit.File(t, kit.Must(x509.MarshalPKCS8PrivateKey(app.Key.Signer())))
	want := func(line, text string) {
		t.Helper()
		wantOutput(t, n.Dir, "", strings.Fields(line), text)
	}
	want("client add app --allow edge=read --format reference --tls-cert "+certificate+" --encryption-key "+certificate,
		"needs no secret")
	request := "request --client-id app --cert " + certificate
	overHTTPS := request + " " + n.At.Issuer + "/whoami"
	overDTLS := request + " coaps://" + n.At.CoAPS + "/whoami"
	want(overHTTPS+" --proof mtls --key "+key, `"format":"reference","proof":"mtls"`)
	want(overHTTPS+" --proof pop --key "+key, `"proof":"pop"`)
	want(overDTLS+" --key "+key+" --decryption-key "+key, `"proof":"dtls"`)
	status, _, stderr := command(t, n.Dir, "", strings.Fields(overHTTPS)...)
	if status != exitUsage || !strings.Contains(stderr, "needs the private key") {
		t.Errorf("status %d: %s", status, stderr)
	}
}

func TestRequestOverOSCORETakesNoKey(t *testing.T) {
	n := testnode.Start(t, "")
	credentials := wantOutput(t, n.Dir, "", strings.Fields("client add app --allow edge=read --json"), "psk_hex")
	request := "request coap://" + n.At.CoAP + "/whoami --credentials " + kit.File(t, []byte(credentials))
	wantOutput(t, n.Dir, "", strings.Fields(request), `"proof":"oscore"`)
	key := kit.File(t, kit.Must(x509.MarshalPKCS8PrivateKey(kit.Key("own", core.ES256).Signer())))
	status, _, stderr := command(t, n.Dir, "", strings.Fields(request+" --key "+key)...)
	if status != exitUsage || !strings.Contains(stderr, "takes no --key") {
		t.Errorf("status %d: %s", status, stderr)
	}
}

func TestRequestShowsHeadersWithoutSecrets(t *testing.T) {
	n := testnode.Start(t, "dpop.require_nonce = true")
	credentials := wantOutput(t, n.Dir, "", strings.Fields("client add app --allow edge=read --json"), "psk_hex")
	request := "request -c " + kit.File(t, []byte(credentials)) + " "
	overHTTP := n.At.Issuer + "/whoami"
	overCoAP := "coap://" + n.At.CoAP + "/whoami"
	for _, c := range []struct{ args, stdout, stderr string }{
		{"-i " + overHTTP, `^HTTP/1.1 200 OK\n(.+\n)*Content-Type: application/json\n(.+\n)*\n\{"client_id"`, `^$`},
		{"-i " + overCoAP, `^CoAP 2.05 Content\nContent-Format: \d+\n(.+\n)*\n\{`, `^$`},
		{"-i --json " + overHTTP, `^\{"status":"200","headers":\{.*"Content-Type":\["application/json"\]`, `^$`},
		{"--json " + overHTTP, `^\{"status":"200","body"`, `^$`},
		{
			"-v -H X-Api-Key:eyJ " + overHTTP, `^\{"client_id"`,
			`^> GET /whoami HTTP/1.1\n> Accept.*\n> Authorization: \(hidden\)\n> Dpop: \(hidden\)\n> Host: .*\n` +
				`> User-Agent: .*\n> X-Api-Key: \(hidden\)\n>\n< HTTP/1.1 200 OK\n(< .+\n)+<\n$`,
		},
		{"-v --proof pop --carrier query " + overHTTP, `^\{"client_id"`, `^> GET /whoami HTTP/1.1\n`},
		{"-v " + overCoAP, `^\{`, `^> GET coap://.*/whoami\n>\n< CoAP 2.05 Content\n`},
	} {
		status, stdout, stderr := command(t, n.Dir, "", strings.Fields(request+c.args)...)
		matches := regexp.MustCompile(c.stdout).MatchString(stdout) && regexp.MustCompile(c.stderr).MatchString(stderr)
		showsJWT := strings.Contains(stdout+stderr, "eyJ")
		if status != 0 || !matches || showsJWT {
			t.Errorf("%s: status %d\n%s%s", c.args, status, stdout, stderr)
		}
	}
}

func TestRequestEndsACoAPDiagnosticWithANewline(t *testing.T) {
	n := testnode.Start(t, "route = [{path = '/a', methods = ['PUT'], upstream = 'http://127.0.0.1:1'}]")
	credentials := wantOutput(t, n.Dir, "", strings.Fields("client add app --allow edge=read --json"), "psk_hex")
	request := []string{"request", "-c", kit.File(t, []byte(credentials)), "coap://" + n.At.CoAP + "/a"}
	_, raw, _ := command(t, n.Dir, "", append(request, "--raw")...)
	status, stdout, _ := command(t, n.Dir, "", request...)
	if status != exitFailed || raw == "" || stdout != raw+"\n" {
		t.Errorf("status %d: %q, and with --raw %q", status, stdout, raw)
	}
}
