package coap_test

import (
	"context"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

func TestResetEndsAnObservation(t *testing.T) {
	n, observing := testnode.Open(t, ""), make(chan context.Context, 1)
	handler := mux.HandlerFunc(func(w mux.ResponseWriter, r *mux.Message) {
		observing <- r.Context()
		tick(w, r)
	})
	kit.Check(n.Start(edgeauth.Handlers{CoAP: n.RequireCoAP()(handler)}))
	token := newToken(n, edgeauth.Client{})
	session := rawDTLS(n, token.Value, token.Key.Secret())
	send := func(m message.Message) { kit.Must(session.Write(kit.Must(coapmsg.Encode(m)))) }
	kit.Check(session.SetReadDeadline(time.Now().Add(patience)))
	answerNext := func(with message.Type) {
		for buffer := make([]byte, 2048); ; {
			if m := kit.Must(coapmsg.Decode(buffer[:kit.Must(session.Read(buffer))])); m.Type == message.Confirmable {
				send(message.Message{Type: with, MessageID: m.MessageID})
				return
			}
		}
	}
	send(request(codes.GET, "tick", message.Option{ID: message.Observe}))
	answerNext(message.Acknowledgement)
	answerNext(message.Reset)
	select {
	case <-(<-observing).Done():
	case <-time.After(patience):
		t.Error("the observation goes on")
	}
}

func TestTokenOfAnUnansweredRequestServesNoOther(t *testing.T) {
	n, atOnce := testnode.Open(t, ""), message.Option{ID: message.ETag, Value: []byte{1}}
	kit.Check(n.Start(edgeauth.Handlers{CoAP: mux.HandlerFunc(func(w mux.ResponseWriter, r *mux.Message) {
		if r.HasOption(atOnce.ID) { // any other request is left for a separate response
			_ = w.SetResponse(codes.Valid, message.TextPlain, nil)
		}
	})}))
	d := newDevice(n, oscoreToken(n))
	d.want(d.send(request(codes.GET, "lamp", atOnce)), codes.Valid)
	d.want(d.send(request(codes.GET, "lamp")), codes.Empty)

	reused, _ := d.protect(request(codes.GET, "lamp", atOnce))
	kit.Must(d.socket.Write(kit.Must(coapmsg.Encode(reused))))
	for token := range byte(3) {
		fresh := request(codes.GET, "lamp", atOnce)
		fresh.Token = []byte{token}
		outer, _ := d.protect(fresh)
		if got := d.sendRaw(outer); got.MessageID != outer.MessageID {
			t.Fatalf("message %d was answered, want %d", got.MessageID, outer.MessageID)
		}
	}
}
