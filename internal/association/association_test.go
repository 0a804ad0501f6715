package association_test

import (
	"errors"
	"net"
	"net/url"
	"testing"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/association"
	"github.com/edgeauth/edgeauth/internal/coapconn"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
)

// answering returns a server that answers every request with code and a receipt.
func answering(t *testing.T, code codes.Code) *url.URL {
	socket := kit.Must(net.ListenPacket("udp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = socket.Close() })
	go func() {
		buffer := make([]byte, coapconn.MaxDatagram)
		for {
			n, from, err := socket.ReadFrom(buffer)
			if err != nil {
				return
			}
			reply := coapmsg.Reply(kit.Must(coapmsg.Decode(buffer[:n])), code)
			receipt := ace.UploadReceipt{Nonce: []byte("12345678"), RecipientID: []byte("id")}
			reply.Payload = kit.Must(strictcbor.Marshal(receipt))
			_, _ = socket.WriteTo(kit.Must(coapmsg.Encode(reply)), from)
		}
	}()
	return &url.URL{Scheme: "coap", Host: socket.LocalAddr().String()}
}

func TestUploadAndUpdateTakeCreatedAndChanged(t *testing.T) {
	for code, isAccepted := range map[codes.Code]bool{
		codes.Created: true, codes.Changed: true, codes.Content: false, codes.Unauthorized: false,
	} {
		t.Run(code.String(), func(t *testing.T) {
			server := answering(t, code)
			token := association.Token{Value: []byte("token"), Key: kit.Key("id", core.MasterSecret)}
			conn, uploadErr := association.Dialer{}.Associate(t.Context(), server, token)
			if uploadErr == nil {
				kit.Check(conn.Close())
			}
			plain := kit.Must(coapconn.Dialer{}.UDP(t.Context(), server.Host, nil))
			defer func() { _ = plain.Close() }()
			updateErr := association.Update(t.Context(), plain, server, token.Value)
			for _, err := range []error{uploadErr, updateErr} {
				_, isRefusal := errors.AsType[*association.RefusalError](err)
				if isAccepted && err != nil || !isAccepted && !isRefusal {
					t.Errorf("got %v", err)
				}
			}
		})
	}
}
