package main

import (
	"crypto/x509"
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
