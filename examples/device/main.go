// Command device is a resource server for a board without a clock. It speaks
// CoAP with OSCORE, and links no net/http, no issuer and no store.
//
//	edgeauth resource add lamp --clockless --json > lamp.json
//	edgeauth client add switch --allow lamp=GET:/state --json > switch.json
//	device lamp.json 127.0.0.1:5783 coaps://127.0.0.1/token &
//	edgeauth request -c switch.json coap://127.0.0.1:5783/state
package main

import (
	"encoding/json"
	"fmt"
	"log"
	"net"
	"os"
	"strings"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
	"github.com/edgeauth/edgeauth/tokens/cwt"
	"github.com/edgeauth/edgeauth/tokens/jwt"
	edgecoap "github.com/edgeauth/edgeauth/transport/coap"
)

func main() {
	if len(os.Args) != 4 {
		log.Fatal("usage: device RESOURCE.json ADDRESS TOKEN_URL")
	}
	credentialsFile, address, tokenURL := os.Args[1], os.Args[2], os.Args[3]

	var account struct {
		Audience string
		Key      json.RawMessage
	}
	check(json.Unmarshal(must(os.ReadFile(credentialsFile)), &account))
	if account.Key == nil {
		log.Fatal(`the file has no key; it must be what "resource add --json" printed`)
	}
	keys := new(core.Keyring)
	keys.Trust(tokenURL, must(jwt.ParseKey(account.Key)))

	rs := must(verifier.New(verifier.Config{
		Audiences: []string{account.Audience},
		Keys:      keys,
		Decoders:  []core.Decoder{cwt.Codec{}},
		Clockless: true,
	}))
	server := must(edgecoap.NewServer(edgecoap.Config{Verifier: rs, Audience: account.Audience, TokenURL: tokenURL}))
	router := mux.NewRouter()
	check(router.Handle("/state", server.Require("read")(mux.HandlerFunc(state))))

	socket := must(net.ListenUDP("udp", must(net.ResolveUDPAddr("udp", address))))
	fmt.Println(socket.LocalAddr())
	check(server.ServePlain(socket, router))
}

func state(w mux.ResponseWriter, r *mux.Message) {
	access, _ := core.AccessFrom(r.Context())
	_ = w.SetResponse(codes.Content, message.TextPlain, strings.NewReader("the lamp is on, "+access.ClientID+"\n"))
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
