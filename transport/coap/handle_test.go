package coap_test

import (
	"testing"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/internal/coapconn"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/oscore"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
)

const uuid, uuidHandle = "f81d4fae-7dec-11d0-a765-00a0c91e6bf6", "Pwi3Zgmz"

func TestHandleStandsForTheID(t *testing.T) {
	n := start(t, "")
	config := n.Register(edgeauth.Client{ID: uuid})
	otherPSK := n.Register(edgeauth.Client{ID: "another-long-name"}).PSK
	for profile, origin := range origins(n) {
		t.Run(string(profile), func(t *testing.T) {
			config.CoAPTokenURL = origin + "/token"
			for _, config.ClientID = range []string{uuidHandle, uuid} {
				ask(t, n.Client(config), codes.GET, origin+"/whoami").want(codes.Content, uuid)
			}
		})
	}

	session := dial(n, []byte(uuidHandle), config.PSK)
	for claimed, code := range map[string]codes.Code{
		uuid: codes.Created, uuidHandle: codes.Created, "another-long-name": codes.Unauthorized,
	} {
		payload := kit.Must(strictcbor.Marshal(ace.TokenRequest{ClientID: claimed}))
		session.post("/token", ace.ContentFormat, payload).want(code)
	}

	config.ClientID = uuidHandle
	config.CoAPTokenURL = "coap://" + n.At.CoAP + "/token"
	impostor := config
	impostor.PSK = otherPSK
	_, err := n.Client(impostor).OSCOREToken(t.Context())
	kit.WantError(t, err, "check the token URL")
	kit.Must(n.Client(config).OSCOREToken(t.Context()))
	kit.Check(n.Admin().RemoveClient(t.Context(), uuid))
	_, err = n.Client(config).OSCOREToken(t.Context())
	kit.WantError(t, err, "check the token URL")
}

// The two names give different keys, so the server must not take the context of one for the other.
func TestOneSenderIDWorksUnderBothNames(t *testing.T) {
	n := start(t, "")
	psk := n.Register(edgeauth.Client{ID: uuid}).PSK
	for _, name := range []string{uuid, uuidHandle} {
		security := kit.Must(oscore.New(oscore.Parameters{
			MasterSecret: psk, IDContext: []byte(name), SendIDContext: true, SenderID: []byte{1},
		}))
		c, err := coapconn.Dialer{}.UDP(t.Context(), n.At.CoAP, security)
		adopt(t, c, err).post("/token", ace.ContentFormat, []byte{0xa0}).want(codes.Created)
	}
}
