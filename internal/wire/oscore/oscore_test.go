package oscore

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

var (
	lampPath = message.Option{ID: message.URIPath, Value: []byte("lamp")}
	seventh  = message.Option{ID: message.Observe, Value: []byte{7}}

	get          = message.Message{Code: codes.GET, Options: message.Options{lampPath}}
	observe      = message.Message{Code: codes.GET, Options: message.Options{{ID: message.Observe}}}
	content      = message.Message{Code: codes.Content, Payload: []byte("on")}
	notification = message.Message{Code: codes.Content, Options: message.Options{seventh}}
)

func newPair(serverSequence func() (uint64, error)) (client, server *Context) {
	secret := bytes.Repeat([]byte{7}, 16)
	return kit.Must(New(Parameters{MasterSecret: secret, SenderID: []byte{1}})),
		kit.Must(New(Parameters{MasterSecret: secret, RecipientID: []byte{1}, Sequence: serverSequence}))
}

func open(server *Context, outer message.Message) (message.Message, *Exchange, error) {
	header, err := ReadHeader(outer)
	if err != nil {
		return message.Message{}, nil, err
	}
	return server.OpenRequest(outer, header)
}

func send(client, server *Context, request message.Message) (*Call, *Exchange) {
	outer, call, err := client.Protect(request)
	kit.Check(err)
	_, exchange, err := open(server, outer)
	kit.Check(err)
	return call, exchange
}

func wantIs(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestAlteredRequestsAreRefused(t *testing.T) {
	client, server := newPair(nil)
	valid, _, err := client.Protect(get)
	kit.Check(err)
	for value, want := range map[string]error{
		"090001":           nil,
		"090101":           ErrDecryption,
		"0a000001":         ErrDecryption,
		"090002":           ErrNoContext,
		"0900":             ErrNoContext,
		"":                 ErrMalformed,
		"00":               ErrMalformed,
		"0100":             ErrMalformed,
		"0801":             ErrMalformed,
		"010001":           ErrMalformed,
		"290001":           ErrMalformed,
		"0e00000000000001": ErrMalformed,
		"0b00":             ErrMalformed,
		"1900":             ErrMalformed,
		"19000201":         ErrMalformed,
		"1900ff01":         ErrMalformed,
	} {
		t.Run("option "+value, func(t *testing.T) {
			changed := valid
			changed.Options = coapmsg.With(valid.Options, Option, kit.Hex(value))
			_, _, err := open(server, changed)
			wantIs(t, err, want)
		})
	}
	for i := range valid.Payload {
		changed := valid
		changed.Payload = slices.Clone(valid.Payload)
		changed.Payload[i] ^= 1
		_, _, err := open(server, changed)
		wantIs(t, err, ErrDecryption)
	}
	// Outer options of class E and the outer code are ignored.
	valid.Code = codes.DELETE
	valid.Options = valid.Options.Add(message.Option{ID: message.URIPath, Value: []byte("valve")})
	if request, _, err := open(server, valid); err != nil || !bytes.Equal(encode(request), encode(get)) {
		t.Errorf("got %v, %v", request, err)
	}
}

func TestWindowAgreesWithASet(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var w window
	seen, highest := map[uint64]bool{}, uint64(0)
	for range 20_000 {
		number := uint64(max(0, int64(highest)+random.Int64N(150)-80))
		want := !seen[number] && number+64 > highest
		if w.isFresh(number) != want {
			t.Fatalf("%d after %d: fresh is %v", number, highest, !want)
		}
		if want {
			w.mark(number)
			seen[number], highest = true, max(highest, number)
		}
	}
}

func TestReplayNeverGetsTheRequestsNonce(t *testing.T) {
	client, server := newPair(nil)
	_, first := send(client, server, get)
	client.next = 0
	_, replay := send(client, server, get)
	kit.Check(first.Accept())
	wantIs(t, replay.Accept(), ErrReplay)
	if kit.Must(ReadHeader(kit.Must(replay.Protect(content)))).PartialIV == nil {
		t.Error("the nonce was used")
	}
}

func TestLostWindowTakesNothingFromBefore(t *testing.T) {
	client, server := newPair(func() (uint64, error) { return 0x1234, nil })
	_, recorded := send(client, server, get)
	wantIs(t, recorded.Accept(), ErrUnsynchronized)
	got := kit.Must(ReadHeader(kit.Must(recorded.Protect(content)))).PartialIV
	if !bytes.Equal(got, []byte{0x12, 0x34}) {
		t.Errorf("the challenge has the Partial IV %x", got)
	}
	_, fresh := send(client, server, get)
	fresh.Synchronize()
	kit.Check(fresh.Accept())
	recorded.Synchronize()
	wantIs(t, recorded.Accept(), ErrReplay)
}

func TestResponsesAreBoundAndOrdered(t *testing.T) {
	client, server := newPair(nil)
	refuses := func(call *Call, outer message.Message, want error) {
		t.Helper()
		_, err := call.Open(outer)
		wantIs(t, err, want)
	}
	plainCall, plain := send(client, server, get)
	observingCall, observed := send(client, server, observe)
	kit.Check(errors.Join(plain.Accept(), observed.Accept()))
	response := kit.Must(plain.Protect(content))
	refuses(observingCall, response, ErrDecryption)
	refuses(plainCall, kit.Must(plain.Protect(notification)), ErrMalformed)
	kit.Must(plainCall.Open(response))
	refuses(plainCall, kit.Must(plain.Protect(content)), ErrReplay)

	var sent [3]message.Message
	for i := range sent {
		sent[i] = kit.Must(observed.Protect(notification))
	}
	kit.Must(observingCall.Open(sent[0]))
	kit.Must(observingCall.Open(sent[2]))
	for _, outer := range sent {
		refuses(observingCall, outer, ErrReplay)
	}
}

func TestSequenceNumbersEnd(t *testing.T) {
	client, server := newPair(nil)
	client.next = maxSequence
	send(client, server, get)
	for range 2 {
		_, _, err := client.Protect(get)
		wantIs(t, err, ErrExhausted)
	}
}

func TestBadParameters(t *testing.T) {
	secret := make([]byte, 16)
	for want, p := range map[string]Parameters{
		"16 bytes or more": {MasterSecret: secret[1:], SenderID: []byte{1}},
		"must differ":      {MasterSecret: secret, SenderID: []byte{}},
		"at most 7":        {MasterSecret: secret, SenderID: make([]byte, 8)},
		"too long": {
			MasterSecret:  secret,
			SenderID:      []byte{1},
			IDContext:     make([]byte, 250),
			SendIDContext: true,
		},
	} {
		t.Run(want, func(t *testing.T) {
			_, err := New(p)
			kit.WantError(t, err, want)
		})
	}
}
