package coap_test

import (
	"bytes"
	"context"
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"math/big"
	"testing"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/coapconn"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

func TestCertificateWithANegativeSerialNumberShakesHands(t *testing.T) {
	n := start(t, "")
	device := kit.NewIdentity(nil, x509.Certificate{SerialNumber: big.NewInt(0x7abbccdd)})
	// The handshake uses only the key in the certificate, so its signature may break.
	der := bytes.Replace(device.Chain[0].Raw, kit.Hex("02 04 7a bb cc dd"), kit.Hex("02 04 fa bb cc dd"), 1)
	certificate := tls.Certificate{Certificate: [][]byte{der}, PrivateKey: device.Key.Signer()}

	config := n.Register(edgeauth.Client{Confirmation: core.ByKey, Key: kit.Must(jwt.MarshalKey(device.Key))})
	config.DTLSKey = device.Key
	token := kit.Must(n.Client(config).CoAPToken(t.Context()))
	dialPlain(n).post("/authz-info", message.AppCWT, token.Value).want(codes.Created)

	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	anyServer := func(crypto.PublicKey) error { return nil }
	conn, err := coapconn.Dialer{}.DTLS(ctx, n.At.CoAPS, coapconn.Keys(certificate, anyServer))
	if err != nil {
		t.Fatal(err)
	}
	adopt(t, conn, nil).get("/lamp").want(codes.Content)
}
