package oscore

import (
	"bytes"
	"testing"

	"github.com/plgd-dev/go-coap/v3/message"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

// appendixC holds each context of RFC 8613's C.1 to C.3, with its request from C.4 to C.6.
var appendixC = []struct {
	salt, clientID            string
	idContext                 []byte
	clientKey, serverKey      string
	commonIV                  string
	clientNonce, serverNonce  string
	request, protectedRequest string
	// protectedResponses are those of C.7 and C.8.
	protectedResponses []string
}{
	{
		salt:             "9e7ca92223786340",
		clientKey:        "f0910ed7295e6ad4b54fc793154302ff",
		serverKey:        "ffb14e093c94c9cac9471648b4f98710",
		commonIV:         "4622d4dd6d944168eefb54987c",
		clientNonce:      "4622d4dd6d944168eefb54987c",
		serverNonce:      "4722d4dd6d944169eefb54987c",
		request:          "44015d1f00003974396c6f63616c686f737483747631",
		protectedRequest: "44025d1f00003974396c6f63616c686f7374620914ff612f1092f1776f1c1668b3825e",
		protectedResponses: []string{
			"64445d1f0000397490ffdbaad1e9a7e7b2a813d3c31524378303cdafae119106",
			"64445d1f00003974920100ff4d4c13669384b67354b2b6175ff4b8658c666a6cf88e",
		},
	},
	{
		clientID:         "00",
		clientKey:        "321b26943253c7ffb6003b0b64d74041",
		serverKey:        "e57b5635815177cd679ab4bcec9d7dda",
		commonIV:         "be35ae297d2dace910c52e99f9",
		clientNonce:      "bf35ae297d2dace910c52e99f9",
		serverNonce:      "bf35ae297d2dace810c52e99f9",
		request:          "440171c30000b932396c6f63616c686f737483747631",
		protectedRequest: "440271c30000b932396c6f63616c686f737463091400ff4ed339a5a379b0b8bc731fffb0",
	},
	{
		salt:             "9e7ca92223786340",
		idContext:        kit.Hex("37cbf3210017a2d3"),
		clientKey:        "af2a1300a5e95788b356336eeecd2b92",
		serverKey:        "e39a0c7c77b43f03b4b39ab9a268699f",
		commonIV:         "2ca58fb85ff1b81c0b7181b85e",
		clientNonce:      "2ca58fb85ff1b81c0b7181b85e",
		serverNonce:      "2da58fb85ff1b81d0b7181b85e",
		request:          "44012f8eef9bbf7a396c6f63616c686f737483747631",
		protectedRequest: "44022f8eef9bbf7a396c6f63616c686f73746b19140837cbf3210017a2d3ff72cd7273fd331ac45cffbe55c3",
	},
}

func TestAppendixC(t *testing.T) {
	const response = "64455d1f00003974ff48656c6c6f20576f726c6421"
	want := func(got []byte, hex string) {
		t.Helper()
		if !bytes.Equal(got, kit.Hex(hex)) {
			t.Errorf("got %x, want %s", got, hex)
		}
	}
	for _, v := range appendixC {
		p := Parameters{
			MasterSecret:  kit.Hex("0102030405060708090a0b0c0d0e0f10"),
			MasterSalt:    kit.Hex(v.salt),
			IDContext:     v.idContext,
			SendIDContext: true,
			SenderID:      kit.Hex(v.clientID),
			RecipientID:   []byte{1},
		}
		client := kit.Must(New(p))
		p.SenderID, p.RecipientID = p.RecipientID, p.SenderID
		server := kit.Must(New(p))
		for _, pair := range []struct {
			sender, recipient *Context
			key, nonce        string
		}{{client, server, v.clientKey, v.clientNonce}, {server, client, v.serverKey, v.serverNonce}} {
			want(pair.sender.senderKey[:], pair.key)
			want(pair.recipient.recipientKey[:], pair.key)
			want(pair.sender.commonIV[:], v.commonIV)
			want(pair.sender.nonce(pair.sender.senderID, []byte{0}), pair.nonce)
			want(pair.recipient.nonce(pair.recipient.recipientID, []byte{0}), pair.nonce)
		}

		client.next = 20
		outer, call, err := client.Protect(kit.Must(coapmsg.Decode(kit.Hex(v.request))))
		kit.Check(err)
		want(encode(outer), v.protectedRequest)
		request, exchange, err := open(server, outer)
		kit.Check(err)
		want(encode(request), v.request)

		// The first response uses the request's nonce, and the second must not.
		kit.Check(exchange.Accept())
		for _, protected := range v.protectedResponses {
			outer := kit.Must(exchange.Protect(kit.Must(coapmsg.Decode(kit.Hex(response)))))
			want(encode(outer), protected)
			unanswered := *call
			want(encode(kit.Must(unanswered.Open(outer))), response)
		}
	}
}

func encode(m message.Message) []byte { return kit.Must(coapmsg.Encode(m)) }
