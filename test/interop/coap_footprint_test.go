package interop_test

import (
	"fmt"
	"net"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	udp "github.com/plgd-dev/go-coap/v3/udp/client"

	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
	"github.com/edgeauth/edgeauth/internal/coapconn"
	"github.com/edgeauth/edgeauth/internal/secret"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/internal/wire/oscore"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
	"github.com/edgeauth/edgeauth/tokens/cwt"
	"github.com/edgeauth/edgeauth/tokens/jwt"
	edgecoap "github.com/edgeauth/edgeauth/transport/coap"
)

func call(b *testing.B, conn *udp.Conn, method codes.Code, path string, body []byte) []byte {
	options := message.Options{{ID: message.URIPath, Value: []byte(path)}}
	response := kit.Must(coapconn.Do(b.Context(), conn, message.Message{Code: method, Options: options, Payload: body}))
	if response.Code != codes.Content && response.Code != codes.Created {
		b.Fatalf("/%s: %v %q", path, response.Code, response.Payload)
	}
	return response.Payload
}

func associate(b *testing.B, plain *udp.Conn, address string, token []byte, key *core.Key) *udp.Conn {
	upload := ace.Upload{Token: token, Nonce: secret.Bytes(8), RecipientID: []byte{1}}
	answer := call(b, plain, codes.POST, "authz-info", kit.Must(strictcbor.Marshal(upload)))
	receipt := kit.Must(strictcbor.Map[ace.UploadReceipt](answer))
	return kit.Must(coapconn.Dialer{}.UDP(b.Context(), address, kit.Must(oscore.New(oscore.Parameters{
		MasterSecret: key.Secret(),
		MasterSalt:   kit.Must(ace.MasterSalt("", upload.Nonce, receipt.Nonce)),
		SenderID:     receipt.RecipientID,
		RecipientID:  upload.RecipientID,
	}))))
}

func heapInUse() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// BenchmarkOSCOREContexts weighs contexts with their tokens: when they have just been used, and when they are idle.
func BenchmarkOSCOREContexts(b *testing.B) {
	const count = 20_000
	shared, clock := kit.Key("k", core.AESCCM), kit.NewClock()
	rs := kit.Must(verifier.New(verifier.Config{
		Audiences:  []string{"edge"},
		Keys:       kit.Ring("as", shared),
		Decoders:   []core.Decoder{cwt.Codec{}},
		HeldTokens: 2 * count,
		Now:        clock.Now,
	}))
	server := kit.Must(edgecoap.NewServer(edgecoap.Config{Verifier: rs, Now: clock.Now}))
	socket := kit.Must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	go func() { kit.Check(server.ServePlain(socket, nil)) }()
	defer func() { kit.Check(server.Close()) }()
	address := socket.LocalAddr().String()
	plain := kit.Must(coapconn.Dialer{}.UDP(b.Context(), address, nil))
	before := heapInUse()
	var first *udp.Conn
	for i := range count {
		key, id := kit.Key(secret.Text(6), core.MasterSecret), fmt.Sprint("sensor-", i)
		token := kit.Must(cwt.Codec{}.Seal(b.Context(), &core.Claims{
			Subject:      id,
			ClientID:     id,
			Audience:     []string{"edge"},
			Scope:        core.Scope{"read"},
			ID:           b64.Encode(secret.Bytes(14)),
			IssuedAt:     clock.Now(),
			Expires:      clock.Now().Add(time.Hour),
			Confirmation: core.Confirmation{Key: key},
		}, core.Protection{Encryption: shared}))
		conn := associate(b, plain, address, token, key)
		call(b, conn, codes.GET, "whoami", nil)
		if first == nil {
			first = conn
		} else {
			kit.Check(conn.Close())
		}
	}
	b.ReportMetric((heapInUse()-before)/count, "B/active-context")
	clock.Advance(5 * time.Minute)
	time.Sleep(3 * time.Second) // the server looks at the clock every second, and then drops the idle peers
	b.ReportMetric((heapInUse()-before)/count, "B/idle-context")
	call(b, first, codes.GET, "whoami", nil) // so none was dropped
}

func (s *server) client(id string) client.Config {
	psk := kit.Hex(s.addClient(id + " --allow edge=read").PSKHex)
	return client.Config{ClientID: id, PSK: psk, CoAPTokenURL: "coaps://" + s.CoAPS + "/token"}
}

// BenchmarkDTLSSessions reads the binary's peak memory. Each session has its own token, and has been used twice.
func BenchmarkDTLSSessions(b *testing.B) {
	s := serve(b, "")
	config, clients := s.client("sensor"), make([]*client.Client, 1000)
	for i := range 2 * len(clients) {
		if i < len(clients) {
			clients[i] = kit.Must(client.New(config))
			defer func() { kit.Check(clients[i].Close()) }()
		}
		request := client.CoAPRequest{URL: "coaps://" + s.CoAPS + "/whoami"}
		if got := kit.Must(clients[i%len(clients)].CoAP(b.Context(), request)); got.Code != codes.Content {
			b.Fatal(got)
		}
	}
	b.ReportMetric(s.peakMiB(), "MiB")
}

// BenchmarkOnePeer compares the median time of requests 1,000 to 6,000 with that
// of the last 5,000 of 200,000. The message ID wraps three times in between.
func BenchmarkOnePeer(b *testing.B) {
	s := serve(b, "")
	c := kit.Must(client.New(s.client("sensor")))
	defer func() { kit.Check(c.Close()) }()
	for name, origin := range map[string]string{"dtls": "coaps://" + s.CoAPS, "oscore": "coap://" + s.CoAP} {
		times := make([]time.Duration, 200_000)
		for i := range times {
			start := time.Now()
			got := kit.Must(c.CoAP(b.Context(), client.CoAPRequest{URL: origin + "/whoami"}))
			if got.Code != codes.Content {
				b.Fatal(got)
			}
			times[i] = time.Since(start)
		}
		median := func(from int) float64 { return float64(slices.Sorted(slices.Values(times[from:][:5000]))[2500]) }
		b.ReportMetric(median(len(times)-5000)/median(1000), name+"-late/early")
		b.ReportMetric(median(1000)/1000, name+"-µs")
	}
}

// BenchmarkWire counts the datagrams and their UDP payload, both ways, for each step of each profile.
func BenchmarkWire(b *testing.B) {
	s, key := serve(b, ""), kit.Key("", core.ES256)
	psk := kit.Hex(s.addClient("sensor-1 --allow edge=read --key " + kit.File(b, kit.Must(jwt.MarshalKey(key)))).PSKHex)
	for _, profile := range []string{"psk", "key", "oscore"} {
		secure, plain := kit.NewRelay(b, s.CoAPS, 0), kit.NewRelay(b, s.CoAP, 0)
		origin, getToken := "coaps://"+secure.Address, (*client.Client).CoAPToken
		config := client.Config{ClientID: "sensor-1", PSK: psk}
		switch profile {
		case "key":
			config.DTLSKey, config.AuthzInfoURL = key, "coap://"+plain.Address+"/authz-info"
		case "oscore":
			origin, getToken = "coap://"+plain.Address, (*client.Client).OSCOREToken
		}
		config.CoAPTokenURL = origin + "/token"
		c := kit.Must(client.New(config))
		report := func(step string) {
			time.Sleep(100 * time.Millisecond) // for a close_notify
			datagrams, total := append(secure.Take(), plain.Take()...), 0
			for _, datagram := range datagrams {
				total += len(datagram.Bytes)
			}
			b.Logf("%s, %s: %d bytes in %d datagrams", profile, step, total, len(datagrams))
		}
		report(fmt.Sprintf("token of %d bytes", len(kit.Must(getToken(c, b.Context())).Value)))
		for _, step := range []string{"first request", "next request"} {
			kit.Must(c.CoAP(b.Context(), client.CoAPRequest{URL: origin + "/whoami"}))
			report(step)
		}
		kit.Check(c.Close())
	}
}
