package oscore

import (
	"bytes"
	"testing"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

func FuzzOnlyWhatWasProtectedOpens(f *testing.F) {
	client, server := newPair(nil)
	sent, _, err := client.Protect(get)
	kit.Check(err)
	f.Add(kit.Must(coapmsg.Encode(sent)))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		outer, err := coapmsg.Decode(datagram)
		if err != nil {
			return
		}
		if request, _, err := open(server, outer); err == nil {
			isOriginal := bytes.Equal(outer.Payload, sent.Payload) && request.Code == get.Code
			if !isOriginal || kit.Must(request.Options.Path()) != "/lamp" {
				t.Errorf("got %v", request)
			}
		}
		if outer.Code == codes.GET { // whatever a client protects, the server reads alike
			if protected, _, err := client.Protect(outer); err == nil {
				request, _, err := open(server, protected)
				if err != nil || !bytes.Equal(request.Payload, outer.Payload) {
					t.Errorf("got %v, %v", request, err)
				}
			}
		}
	})
}
