package main

import (
	"bytes"
	"context"
	"fmt"

	"github.com/fxamacker/cbor/v2"
	piondtls "github.com/pion/dtls/v3"
	"github.com/plgd-dev/go-coap/v3/dtls"
	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"
	coapnet "github.com/plgd-dev/go-coap/v3/net"
	"github.com/plgd-dev/go-coap/v3/options"
	"github.com/plgd-dev/go-coap/v3/udp"
	udpclient "github.com/plgd-dev/go-coap/v3/udp/client"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/internal/coapconn"
	"github.com/edgeauth/edgeauth/internal/speed"
	"github.com/edgeauth/edgeauth/internal/wire/dtlsrecord"
)

var stockPSK = []byte("sixteen byte key")

// serveStockCoAP checks no permissions. It has the node's cipher suite, and Connection IDs as the node has.
func serveStockCoAP(string) edgeauth.Addresses {
	router := mux.NewRouter()
	router.HandleFunc("/whoami", func(w mux.ResponseWriter, _ *mux.Message) {
		answer := identity{ClientID: sensorID(0), Scope: "read", Format: "cwt", Proof: "dtls"}
		_ = w.SetResponse(codes.Content, message.AppCBOR, bytes.NewReader(must(cbor.Marshal(answer))))
	})
	plain := must(coapnet.NewListenUDP("udp", freePort))
	secure := must(coapnet.NewDTLSListener("udp", freePort, coapnet.NewDTLSServerOptions(
		piondtls.WithPSK(func([]byte) ([]byte, error) { return stockPSK, nil }),
		piondtls.WithCipherSuites(coapconn.PSKSuites()...),
		piondtls.WithConnectionIDGenerator(piondtls.RandomCIDGenerator(dtlsrecord.ConnectionIDBytes)),
	)))
	go func() { _ = udp.NewServer(options.WithMux(router)).Serve(plain) }()
	go func() { _ = dtls.NewServer(options.WithMux(router)).Serve(secure) }()
	listeners := edgeauth.Listeners{CoAP: plain.LocalAddr().String(), CoAPS: secure.Addr().String()}
	return edgeauth.Addresses{Listeners: listeners}
}

func sensorID(i int) string { return fmt.Sprintf("sensor-%03d", i) }

// checkIdentity fails unless body is an answer of /whoami for that client.
func checkIdentity(body []byte, clientID string) error {
	var answer identity
	if err := cbor.Unmarshal(body, &answer); err != nil {
		return err
	}
	return speed.Verdict(answer.ClientID == clientID)
}

func coapRows(l *launcher) []speed.Row {
	return []speed.Row{coapRow(l, "serve/dtls", true), coapRow(l, "serve/oscore", false)}
}

// coapRow uses a separate client for each input of a batch.
func coapRow(l *launcher, name string, overDTLS bool) speed.Row {
	return speed.Row{Name: name, Start: func(ctx context.Context) func(int) []speed.Side {
		ours, theirs := l.startNode(ctx, ""), l.startPeer(ctx, "go-coap")
		base := "coap://" + ours.CoAP
		dial := func() (*udpclient.Conn, error) { return coapconn.Dialer{}.UDP(ctx, theirs.CoAP, nil) }
		if overDTLS {
			base = "coaps://" + ours.CoAPS
			dial = func() (*udpclient.Conn, error) {
				return coapconn.Dialer{}.DTLS(ctx, theirs.CoAPS, coapconn.PSK([]byte("sensor"), stockPSK))
			}
		}
		var clients []*client.Client
		var conns []*udpclient.Conn
		path := message.Options{{ID: message.URIPath, Value: []byte("whoami")}}
		get := message.Message{Code: codes.GET, Options: path}
		askOurs := func(i int) error {
			response, err := clients[i].CoAP(ctx, client.CoAPRequest{URL: base + "/whoami"})
			if err != nil {
				return err
			}
			return checkIdentity(response.Body, sensorID(i))
		}
		askTheirs := func(i int) error {
			response, err := coapconn.Do(ctx, conns[i], get)
			if err != nil {
				return err
			}
			return checkIdentity(response.Payload, sensorID(0))
		}
		return func(batch int) []speed.Side {
			for len(clients) < batch {
				config := ours.register(ctx, sensorID(len(clients)), audience)
				config.CoAPTokenURL = base + "/token"
				c := must(client.New(config))
				conn := must(dial())
				clients = append(clients, c)
				conns = append(conns, conn)
				context.AfterFunc(ctx, func() {
					_ = c.Close()
					_ = conn.Close()
				})
			}
			return []speed.Side{ours.side(batch, askOurs), theirs.side(batch, askTheirs)}
		}
	}}
}
