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
	n, app := testnode.Start(t, ""), kit.Named(nil, "app")
	certificate, key := kit.CertificateFile(t, app.Chain[0]), kit.File(t, kit.Must(x509.MarshalPKCS8PrivateKey(app.Key.Signer())))
	wantOutput(t, n.Dir, "", strings.Fields("client add app --allow edge=read --format reference --tls-cert "+certificate+" --encryption-key "+certificate), "needs no secret")
	request := "request " + n.At.Issuer + "/whoami --client-id app --cert " + certificate
	wantOutput(t, n.Dir, "", strings.Fields(request+" --proof mtls --key "+key), `"format":"reference","proof":"mtls"`)
	wantOutput(t, n.Dir, "", strings.Fields(request+" --proof pop --key "+key), `"proof":"pop"`)
	wantOutput(t, n.Dir, "", strings.Fields(strings.Replace(request, n.At.Issuer, "coaps://"+n.At.CoAPS, 1)+" --key "+key+" --decryption-key "+key), `"proof":"dtls"`)
	if status, _, stderr := command(t, n.Dir, "", strings.Fields(request)...); status != exitUsage || !strings.Contains(stderr, "needs the private key") {
		t.Errorf("status %d: %s", status, stderr)
	}
}

func TestRequestOverOSCORETakesNoKey(t *testing.T) {
	n := testnode.Start(t, "")
	credentials := kit.File(t, []byte(wantOutput(t, n.Dir, "", strings.Fields("client add app --allow edge=read --json"), "psk_hex")))
	request := "request coap://" + n.At.CoAP + "/whoami --credentials " + credentials
	wantOutput(t, n.Dir, "", strings.Fields(request), `"proof":"oscore"`)
	key := kit.File(t, kit.Must(x509.MarshalPKCS8PrivateKey(kit.Key("own", core.ES256).Signer())))
	if status, _, stderr := command(t, n.Dir, "", strings.Fields(request+" --key "+key)...); status != exitUsage || !strings.Contains(stderr, "takes no --key") {
		t.Errorf("status %d: %s", status, stderr)
	}
}
