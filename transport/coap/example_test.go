package coap_test

import (
	"context"
	"fmt"
	"net"
	"strings"
	"time"

	"github.com/pion/dtls/v3"
	coapdtls "github.com/plgd-dev/go-coap/v3/dtls"
	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
	"github.com/edgeauth/edgeauth/tokens/cwt"
	"github.com/edgeauth/edgeauth/transport/coap"
)

// A lamp serves two resources over DTLS. A client whose token has the scope "read" can reach only one of them.
func ExampleServer_Require() {
	// The lamp shares a key with its issuer, and trusts the tokens that are protected with it.
	sharedKey := must(core.GenerateKey("lamp-1", core.AESCCM))
	keys := new(core.Keyring)
	keys.Trust("https://issuer.example", sharedKey)
	server := must(coap.NewServer(coap.Config{
		Verifier: must(verifier.New(verifier.Config{
			Audiences: []string{"lamp"},
			Keys:      keys,
			Decoders:  []core.Decoder{cwt.Codec{}},
		})),
	}))
	defer func() { _ = server.Close() }()

	greet := mux.HandlerFunc(func(w mux.ResponseWriter, r *mux.Message) {
		access, _ := core.AccessFrom(r.Context())
		fmt.Println("admitted", access.ClientID)
		_ = w.SetResponse(codes.Content, message.TextPlain, strings.NewReader("on"))
	})
	router := mux.NewRouter()
	_ = router.Handle("/state", server.Require("read")(greet))
	_ = router.Handle("/settings", server.Require("admin")(greet))
	socket := must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	go func() { _ = server.ServeDTLS(socket, router) }()

	// A real client gets the token and its key from the issuer. Package client does that, and the handshake.
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	psk := must(core.GenerateKey("session-1", core.PSK))
	token := must(cwt.Codec{}.Seal(ctx, &core.Claims{
		Audience:     []string{"lamp"},
		ClientID:     "switch",
		Scope:        core.Scope{"read"},
		Expires:      time.Now().Add(time.Hour),
		Confirmation: core.Confirmation{Key: psk},
	}, core.Protection{Encryption: sharedKey}))

	// The token is the identity in the handshake, and its key is the pre-shared key.
	session := must(dtls.DialWithOptions("udp", socket.LocalAddr().(*net.UDPAddr),
		dtls.WithCipherSuites(dtls.TLS_PSK_WITH_AES_128_CCM_8),
		dtls.WithPSKIdentityHint(token),
		dtls.WithPSK(func([]byte) ([]byte, error) { return psk.Secret(), nil }),
	))
	defer func() { _ = session.Close() }()
	conn := coapdtls.Client(session)
	defer func() { _ = conn.Close() }()
	for _, path := range []string{"/state", "/settings"} {
		fmt.Println(path, must(conn.Get(ctx, path)).Code())
	}
	// Output:
	// admitted switch
	// /state Content
	// /settings Forbidden
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
