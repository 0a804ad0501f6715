package coap_test

import (
	"net"
	"testing"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
)

func hintedTokenURL(payload []byte) string { return kit.Must(strictcbor.Map[ace.Refusal](payload)).AS }

func TestHintsNameThePortThatWasAsked(t *testing.T) {
	n := start(t, "")
	c := n.Client(n.Register(edgeauth.Client{}))
	for _, origin := range origins(n) {
		refusal := ask(t, c, codes.GET, origin+"/valve").want(codes.Forbidden)
		if got := hintedTokenURL(refusal.body); got != origin+"/token" {
			t.Errorf("%s names %q", origin, got)
		}
	}
}

func TestHintsOfAWildcardSocketNameTheAddressThatWasAsked(t *testing.T) {
	listeners := testnode.FreePorts
	listeners.CoAP = ":0"
	n := testnode.Start(t, "", edgeauth.WithListeners(listeners))
	_, port, _ := net.SplitHostPort(n.At.CoAP)
	for _, host := range []string{"127.0.0.1", "127.0.0.2", "::1"} {
		t.Run(host, func(t *testing.T) {
			probe, err := net.ListenPacket("udp", net.JoinHostPort(host, "0"))
			if err != nil {
				t.Skip("this machine lacks the address")
			}
			kit.Check(probe.Close())
			n.At.CoAP = net.JoinHostPort(host, port)
			refusal := rawRequest(rawPlain(n), request(codes.GET, "whoami"))
			if got := hintedTokenURL(refusal.Payload); got != "coap://"+n.At.CoAP+"/token" {
				t.Errorf("got %q", got)
			}
		})
	}
}

func TestHintsNameTheConfiguredTokenURL(t *testing.T) {
	n := start(t, "[resource]\ntoken_url = 'coaps://gw.example/token'")
	refusal := rawRequest(rawPlain(n), request(codes.GET, "whoami"))
	if got := hintedTokenURL(refusal.Payload); got != "coaps://gw.example/token" {
		t.Errorf("got %q", got)
	}
}
