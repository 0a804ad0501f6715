package coap_test

import (
	"bytes"
	"net"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnats"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
	"github.com/edgeauth/edgeauth/internal/wire/oscore"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
)

// A device speaks OSCORE datagram by datagram.
type device struct {
	*oscore.Context
	t      testing.TB
	socket net.Conn
	nextID int32
}

func oscoreUpload(token *client.Token) ace.Upload {
	return ace.Upload{Token: token.Value, Nonce: kit.Hex("018a278f7faab55a"), RecipientID: kit.Hex("1645")}
}

func newDevice(n *testnode.Node, token *client.Token) *device {
	upload := oscoreUpload(token)
	payload := kit.Must(strictcbor.Marshal(upload))
	body := dialPlain(n).post("/authz-info", ace.ContentFormat, payload).want(codes.Created).body
	receipt := kit.Must(strictcbor.Map[ace.UploadReceipt](body))
	return &device{t: n.T, socket: rawPlain(n), Context: kit.Must(oscore.New(oscore.Parameters{
		MasterSecret: token.Key.Secret(), MasterSalt: kit.Must(ace.MasterSalt("", upload.Nonce, receipt.Nonce)),
		SenderID: receipt.RecipientID, RecipientID: upload.RecipientID,
	}))}
}

func oscoreToken(n *testnode.Node) *client.Token {
	return kit.Must(n.Client(n.Register(edgeauth.Client{ID: "a"})).OSCOREToken(n.T.Context()))
}

func request(method codes.Code, path string, options ...message.Option) message.Message {
	m := message.Message{
		Code:    method,
		Token:   []byte{9},
		Options: message.Options{{ID: message.URIPath, Value: []byte(path)}},
	}
	for _, option := range options {
		m.Options = m.Options.Add(option)
	}
	return m
}

func (d *device) protect(m message.Message) (message.Message, *oscore.Call) {
	d.nextID++
	m.MessageID = d.nextID
	outer, call, err := d.Protect(m)
	kit.Check(err)
	return outer, call
}

func (d *device) sendRaw(outer message.Message) message.Message {
	return kit.Must(coapmsg.Decode(exchange(d.socket, kit.Must(coapmsg.Encode(outer)))))
}

// send returns the response decrypted, or else as it came.
func (d *device) send(m message.Message) message.Message {
	outer, call := d.protect(m)
	response := d.sendRaw(outer)
	if !response.Options.HasOption(oscore.Option) {
		return response
	}
	return kit.Must(call.Open(response))
}

func (d *device) want(m message.Message, code codes.Code, texts ...string) {
	d.t.Helper()
	answer{d.t, m.Code, m.Payload}.want(code, texts...)
}

func echoOf(challenge message.Message) message.Option {
	return message.Option{ID: message.Echo, Value: kit.Must(challenge.Options.GetBytes(message.Echo))}
}

func TestOSCOREWithEveryFormatAndEveryWayToTheIssuer(t *testing.T) {
	n, large := start(t, ""), bytes.Repeat([]byte("0123456789"), 500)
	origin := origins(n)[core.OSCORE]
	for _, format := range []core.Format{core.CWT, core.JWT, core.Reference} {
		config := n.Register(edgeauth.Client{ID: string(format), Format: format})
		for _, config.CoAPTokenURL = range []string{"", origin + "/token", config.CoAPTokenURL} {
			c := n.Client(config)
			ask(t, c, codes.GET, origin+"/whoami").
				want(codes.Content, `"proof": "oscore"`, `"format": "`+string(format))
			ask(t, c, codes.GET, origin+"/valve").want(codes.Forbidden)
			got := ask(t, c, codes.POST, origin+"/echo", large...).want(codes.Changed)
			if !bytes.Equal(got.body, large) {
				t.Errorf("%d bytes came back", len(got.body))
			}
		}
	}
}

func TestOSCORERefusesEachFault(t *testing.T) {
	n := start(t, "")
	token := oscoreToken(n)
	d := newDevice(n, token)
	valid, call := d.protect(request(codes.GET, "lamp"))
	for _, c := range []struct {
		change func(*message.Message)
		code   codes.Code
		text   string
	}{
		{func(m *message.Message) { m.Payload[0] ^= 1 }, codes.BadRequest, "Decryption failed"},
		{func(m *message.Message) { m.Options[0].Value[2] ^= 1 }, codes.Unauthorized, "Security context not found"},
		{func(m *message.Message) { m.Options[0].Value[0] |= 0x80 }, codes.BadOption, "Failed to decode COSE"},
	} {
		changed := kit.Must(coapmsg.Decode(kit.Must(coapmsg.Encode(valid))))
		c.change(&changed)
		d.want(d.sendRaw(changed), c.code, c.text)
	}
	first := d.sendRaw(valid)
	if again := d.sendRaw(valid); !bytes.Equal(first.Payload, again.Payload) {
		t.Error("a retransmission got another answer")
	}
	d.want(kit.Must(call.Open(first)), codes.Content, "hello a")
	valid.MessageID++
	d.want(d.sendRaw(valid), codes.Unauthorized, "Replay detected")

	thief := *token
	thief.Key = kit.Key(token.Key.ID(), core.MasterSecret)
	d.want(newDevice(n, &thief).send(request(codes.GET, "lamp")), codes.BadRequest, "Decryption failed")
	_, err := tryDial(n, patience, kit.Must(ace.KeyIdentity(token.Key.ID())), token.Key.Secret())
	kit.WantError(t, err, "IllegalParameter")

	d.want(d.send(request(codes.GET, "lamp")), codes.Content)
	n.Clock.Advance(time.Hour)
	d.want(d.send(request(codes.GET, "lamp")), codes.Unauthorized, "Security context not found")
}

func TestOSCOREUploadRefusals(t *testing.T) {
	n := start(t, "")
	plain, token := dialPlain(n), oscoreToken(n)
	for hint, change := range map[string]func(*ace.Upload){
		"needs nonce1":    func(u *ace.Upload) { u.Nonce = nil },
		"recipientid":     func(u *ace.Upload) { u.RecipientID = nil },
		"at most 7 bytes": func(u *ace.Upload) { u.RecipientID = make([]byte, 8) },
		"cnf has osc":     func(u *ace.Upload) { u.Token = newToken(n, edgeauth.Client{}).Value },
	} {
		upload := oscoreUpload(token)
		change(&upload)
		plain.post("/authz-info", ace.ContentFormat, kit.Must(strictcbor.Marshal(upload))).want(codes.BadRequest, hint)
	}
	upload := oscoreUpload(token)
	upload.RecipientID = []byte{}
	plain.post("/authz-info", ace.ContentFormat, kit.Must(strictcbor.Marshal(upload))).want(codes.Created)
}

func TestOnlyAUsedContextReplacesAnother(t *testing.T) {
	n := start(t, "[limits]\noscore_contexts = 3")
	token, lamp := oscoreToken(n), request(codes.GET, "lamp")
	inUse := newDevice(n, token)
	inUse.want(inUse.send(lamp), codes.Content)
	for range 10 {
		newDevice(n, token)
	}
	inUse.want(inUse.send(lamp), codes.Content)
	successor := newDevice(n, token)
	successor.want(successor.send(lamp), codes.Content)
	inUse.want(inUse.send(lamp), codes.Unauthorized, "not found")
}

func TestSomeContextsSurviveMoreUploadsThanThereArePlaces(t *testing.T) {
	n := start(t, "[limits]\noscore_contexts = 4")
	token, lamp := oscoreToken(n), request(codes.GET, "lamp")
	overload := func() (first, second *device) {
		first, second = newDevice(n, token), newDevice(n, token)
		for range 10 {
			newDevice(n, token)
		}
		return first, second
	}
	abandoned, _ := overload()
	n.Clock.Advance(time.Minute)
	sheltered, evicted := overload()
	abandoned.want(abandoned.send(lamp), codes.Unauthorized, "not found")
	evicted.want(evicted.send(lamp), codes.Unauthorized, "not found")
	sheltered.want(sheltered.send(lamp), codes.Content)
}

func TestContextOutlivesItsPeerButNotTheProcess(t *testing.T) {
	n := start(t, "[limits]\ndtls_sessions = 1")
	first := newDevice(n, oscoreToken(n))
	second := newDevice(n, kit.Must(n.Client(overHTTPS(n, "b")).OSCOREToken(t.Context())))
	lamp := request(codes.GET, "lamp")
	recorded, _ := first.protect(lamp)
	first.sendRaw(recorded)
	second.want(second.send(lamp), codes.Content)
	first.want(first.sendRaw(recorded), codes.Unauthorized, "Replay detected")
	first.want(first.send(lamp), codes.Content)

	c, whoAmI := n.Client(overHTTPS(n, "c")), origins(n)[core.OSCORE]+"/whoami"
	ask(t, c, codes.GET, whoAmI).want(codes.Content)
	n.Restart()
	first.want(first.sendRaw(recorded), codes.Unauthorized, "not found")
	ask(t, c, codes.GET, whoAmI).want(codes.Content)
	n.Restart()
	_, err := c.CoAP(t.Context(), client.CoAPRequest{Method: codes.POST, URL: whoAmI})
	kit.WantError(t, err, "refused in clear") // and not repeated, since that refusal could be forged
}

func overHTTPS(n *testnode.Node, id string) client.Config {
	config := n.Register(edgeauth.Client{ID: id})
	config.PSK = nil
	return config
}

func TestPresharedContextRepeatsNothingAcrossRestarts(t *testing.T) {
	n := start(t, "")
	sensor := n.Register(edgeauth.Client{})
	preshared := func(id string, psk []byte) *device {
		return &device{t: t, socket: rawPlain(n), Context: kit.Must(oscore.New(oscore.Parameters{
			MasterSecret: psk, IDContext: []byte(id), SendIDContext: true, SenderID: []byte{1},
		}))}
	}
	askForToken := func(options ...message.Option) message.Message {
		m := request(codes.POST, "token", options...)
		m.Payload = emptyMap
		return m
	}
	d := preshared(sensor.ClientID, sensor.PSK)
	d.want(preshared("nobody", sensor.PSK).send(askForToken()), codes.Unauthorized, "not found")
	d.want(preshared(sensor.ClientID, make([]byte, 16)).send(askForToken()), codes.BadRequest, "Decryption failed")

	var recorded []message.Message
	var partialIVs []string
	for range 3 {
		stored := kit.Must(os.ReadFile(filepath.Join(n.Dir, "state.db")))
		unproven, call := d.protect(askForToken())
		for _, old := range append(recorded, unproven) {
			partialIVs = append(partialIVs, string(kit.Must(oscore.ReadHeader(d.sendRaw(old))).PartialIV))
		}
		challenge := kit.Must(call.Open(d.sendRaw(unproven)))
		d.want(challenge, codes.Unauthorized)
		fresh, call := d.protect(askForToken(echoOf(challenge)))
		d.want(kit.Must(call.Open(d.sendRaw(fresh))), codes.Created, "8: {4: {0: h'", "38: 2")
		for _, old := range append(recorded, unproven) {
			d.want(d.sendRaw(old), codes.Unauthorized, "Replay detected")
		}
		d.want(d.send(request(codes.GET, "whoami")), codes.Unauthorized, `5: "edge"}`)
		if !bytes.Equal(stored, kit.Must(os.ReadFile(filepath.Join(n.Dir, "state.db")))) {
			t.Error("a request wrote to the store")
		}
		recorded = append(recorded, fresh)
		n.Restart()
	}
	if !areAllPresentAndDistinct(partialIVs) {
		t.Errorf("the challenges had the Partial IVs %x", partialIVs)
	}
	kit.Check(n.Admin().RemoveClient(t.Context(), sensor.ClientID))
	d.want(d.send(askForToken()), codes.Unauthorized, "not found")
}

func TestNotificationsStayWithTheirRequestWhateverItsToken(t *testing.T) {
	n := start(t, "")
	d, observe := newDevice(n, oscoreToken(n)), message.Option{ID: message.Observe}
	echo := echoOf(d.send(request(codes.GET, "tick", observe)))
	registration, ticks := d.protect(request(codes.GET, "tick", observe, echo))
	other, lamp := d.protect(request(codes.GET, "lamp", observe))
	kit.Must(ticks.Open(d.sendRaw(registration)))
	kit.Must(d.socket.Write(kit.Must(coapmsg.Encode(other))))
	for range 2 {
		buffer := make([]byte, 2048)
		kit.Check(d.socket.SetReadDeadline(time.Now().Add(patience)))
		outer := kit.Must(coapmsg.Decode(buffer[:kit.Must(d.socket.Read(buffer))]))
		if outer.Type == message.Acknowledgement {
			d.want(kit.Must(lamp.Open(outer)), codes.Content, "hello")
		} else {
			d.want(kit.Must(ticks.Open(outer)), codes.Content, "ticktick")
		}
	}
}

func TestRequestOnAPresharedContextWorksAtOneNodeOfACluster(t *testing.T) {
	t.Parallel()
	first := start(t, testnats.Start(t, 1).Settings())
	sensor, sockets := first.Register(edgeauth.Client{}), []net.Conn{rawPlain(first), rawPlain(first.Peer())}
	d := &device{t: t, Context: kit.Must(oscore.New(oscore.Parameters{
		MasterSecret:  sensor.PSK,
		IDContext:     []byte(sensor.ClientID),
		SendIDContext: true,
		SenderID:      []byte{1},
	}))}
	var partialIVs []string
	for turn := range 4 {
		d.socket = sockets[turn%2]
		m := request(codes.POST, "token")
		m.Payload = emptyMap
		m.Options = m.Options.Add(echoOf(d.send(m)))
		fresh, call := d.protect(m)
		d.want(kit.Must(call.Open(d.sendRaw(fresh))), codes.Created)

		d.socket = sockets[(turn+1)%2]
		replayed := d.sendRaw(fresh)
		partialIVs = append(partialIVs, string(kit.Must(oscore.ReadHeader(replayed)).PartialIV))
	}
	if !areAllPresentAndDistinct(partialIVs) {
		t.Errorf("the other node has answered with the Partial IVs %x", partialIVs)
	}
}

func TestObservationEndsWhenItsNodeIsCutOff(t *testing.T) {
	t.Parallel()
	servers := testnats.Start(t, 1)
	n := start(t, servers.Settings()+"stale_after = '3s'")
	w := watch(t, n.Client(n.Register(edgeauth.Client{})), "coaps://"+n.At.CoAPS+"/tick")
	w.next().want(codes.Content)
	servers.Kill(0)
	var last answer
	kit.Eventually(t, "the end", func() bool { last = w.next(); return last.code != codes.Content })
	last.want(codes.ServiceUnavailable)
}

func areAllPresentAndDistinct(partialIVs []string) bool {
	distinct := slices.Compact(slices.Sorted(slices.Values(partialIVs)))
	return !slices.Contains(partialIVs, "") && len(distinct) == len(partialIVs)
}
