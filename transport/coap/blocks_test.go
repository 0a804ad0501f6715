package coap_test

import (
	"bytes"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

var digits = strings.Repeat("0123456789", 20)

// counter answers with the number of its runs, the request's body, and digits.
func counter() mux.HandlerFunc {
	var runs atomic.Int32
	return func(w mux.ResponseWriter, r *mux.Message) {
		body := fmt.Sprintf("%d%s%s", runs.Add(1), kit.Must(r.ReadBody()), digits)
		_ = w.SetResponse(codes.Content, message.TextPlain, strings.NewReader(body))
	}
}

// blocksOf splits a request into blocks of this size.
func blocksOf(whole message.Message, size int) (blocks []message.Message) {
	for offset := 0; offset < len(whole.Payload); offset += size {
		block, end := whole, min(offset+size, len(whole.Payload))
		block.Payload = whole.Payload[offset:end]
		option := coapmsg.Block{Size: size, Offset: offset, More: end < len(whole.Payload)}
		block.Options = coapmsg.WithBlock(whole.Options, message.Block1, option)
		blocks = append(blocks, block)
	}
	return blocks
}

func postOf(body string) message.Message {
	m := requestWith("p", codes.POST, "/counter")
	m.Payload = []byte(body)
	return m
}

func TestAnswerToAPostHasTheClientsBlockSize(t *testing.T) {
	eachStation(t, "", func(t *testing.T, connect func(mux.HandlerFunc) *station) {
		s, rest := connect(counter()), requestWith("r", codes.POST, "/counter")
		asking := postOf("a")
		asking.Options = coapmsg.WithBlock(asking.Options, message.Block2, coapmsg.Block{Size: 32})
		if got := s.download(rest, s.ask(asking), 32); got != "1a"+digits {
			t.Errorf("got %q", got)
		}
		var response message.Message
		for _, block := range blocksOf(postOf(digits), 64) {
			response = s.ask(block)
			sent, _ := coapmsg.BlockOf(block.Options, message.Block1)
			if got, _ := coapmsg.BlockOf(response.Options, message.Block1); got != sent {
				t.Fatalf("%+v was acknowledged as %+v", sent, got)
			}
		}
		if got := s.download(rest, response, 64); got != "2"+digits+digits {
			t.Errorf("got %q", got)
		}
	})
}

// go-coap's client sends no Request-Tag.
func TestTokensKeepConcurrentTransfersApart(t *testing.T) {
	s := newStation(startProtected(t, "", counter()), "station", true)
	bodies := map[string]string{"a": strings.Repeat("a", 32), "b": strings.Repeat("b", 32)}
	firstBlocks := map[string]message.Message{}
	for number := range 2 {
		for _, token := range []string{"a", "b"} {
			block := blocksOf(postOf(bodies[token]), 16)[number]
			block.Token = []byte(token)
			firstBlocks[token] = s.ask(block)
		}
	}
	for run, token := range []string{"a", "b"} {
		got := s.download(requestWith(token, codes.POST, "/counter"), firstBlocks[token], 16)
		if got != fmt.Sprint(run+1)+bodies[token]+digits {
			t.Errorf("%s got %q", token, got)
		}
	}
}

func TestEachFaultOfABlockIsRefused(t *testing.T) {
	s := newStation(startProtected(t, "", counter()), "station", true)
	blocks := blocksOf(postOf(digits[:40]), 16)
	setting := func(id message.OptionID, value ...byte) func(*message.Message) {
		return func(m *message.Message) { m.Options = coapmsg.With(m.Options, id, value) }
	}
	for _, c := range []struct {
		name   string
		change func(*message.Message)
		code   codes.Code
	}{
		{"a gap", setting(message.Block1, 0x28), codes.RequestEntityIncomplete},
		{"another format", setting(message.ContentFormat, 50), codes.RequestEntityIncomplete},
		{"another Request-Tag", setting(message.RequestTag, 1), codes.RequestEntityIncomplete},
		{"too large a size", setting(message.Size1, 0x40, 0x01), codes.RequestEntityTooLarge},
		{"the reserved block size", setting(message.Block1, 0x0f), codes.BadRequest},
		{"the reserved size for the response", setting(message.Block2, 0x07), codes.BadRequest},
		{"a short block", func(m *message.Message) { m.Payload = m.Payload[1:] }, codes.BadRequest},
		{"nothing", func(*message.Message) {}, codes.Continue},
	} {
		t.Run(c.name, func(t *testing.T) {
			s.want(s.ask(blocks[0]), codes.Continue, "")
			second := blocks[1]
			c.change(&second)
			if got := s.ask(second); got.Code != c.code {
				t.Errorf("got %v %q", got.Code, got.Payload)
			}
		})
	}
	beyond := block2(coapmsg.Block{Size: 256, Offset: 256})
	s.want(s.ask(requestWith("g", codes.GET, "/counter", beyond)), codes.BadRequest, "the body has no such block")
}

func TestLaterBlocksNeedAValidToken(t *testing.T) {
	for _, method := range []codes.Code{codes.GET, codes.POST} {
		t.Run(method.String(), func(t *testing.T) {
			s := newStation(startProtected(t, "", counter()), "station", true)
			blockAt := func(offset int) message.Message {
				option := block2(coapmsg.Block{Size: 16, Offset: offset})
				return s.ask(requestWith("b", method, "/counter", option))
			}
			s.node.Clock.Advance(time.Hour - 10*time.Second)
			s.want(blockAt(0), codes.Content, "1"+digits[:15])
			s.want(blockAt(16), codes.Content, digits[15:31])
			s.node.Clock.Advance(10 * time.Second)
			s.want(blockAt(32), codes.Unauthorized, "")
		})
	}
}

// RFC 8613 §4.1.3.4.2.
func TestProxyCanSplitAnOSCOREMessage(t *testing.T) {
	s := newStation(startProtected(t, "", counter()), "station", false)
	outerID := int32(1000)
	forward := func(m message.Message) message.Message {
		outerID++
		m.MessageID = outerID
		s.write(m)
		return s.readOuter()
	}
	sendInBlocks := func(protected message.Message) (last, response message.Message) {
		for _, last = range blocksOf(protected, 32) {
			response = forward(last)
		}
		last.MessageID = outerID
		return last, response
	}

	altered := s.protect(postOf(digits))
	altered.Payload[40] ^= 1
	_, refusal := sendInBlocks(altered)
	s.want(refusal, codes.BadRequest, "Decryption failed")
	lastAlone := blocksOf(s.protect(postOf(digits)), 32)[6]
	s.want(forward(lastAlone), codes.RequestEntityIncomplete, "an earlier block is missing")

	protected := s.protect(postOf(digits))
	last, whole := sendInBlocks(protected)
	s.write(last)
	if again := s.readOuter(); !bytes.Equal(again.Payload, whole.Payload) || !again.Options.HasOption(message.Block1) {
		t.Fatalf("a retransmission of the last block got %v", again)
	}
	for block, _ := coapmsg.BlockOf(whole.Options, message.Block2); block.More; {
		later := protected
		later.Payload = nil
		wanted := coapmsg.Block{Size: 32, Offset: len(whole.Payload)}
		later.Options = coapmsg.WithBlock(later.Options, message.Block2, wanted)
		response := forward(later)
		whole.Payload = slices.Concat(whole.Payload, response.Payload)
		block, _ = coapmsg.BlockOf(response.Options, message.Block2)
	}
	s.want(kit.Must(s.calls["p"].Open(whole)), codes.Content, "1"+digits+digits)
}

func TestOneContextHasFewResponsesKeptForItsProxy(t *testing.T) {
	s := newStation(startProtected(t, "", counter()), "station", false)
	askOuter := func(protected message.Message, offset int) message.Message {
		wanted := coapmsg.Block{Size: 16, Offset: offset}
		protected.Options = coapmsg.WithBlock(protected.Options, message.Block2, wanted)
		s.write(protected)
		return s.readOuter()
	}
	var requests []message.Message
	for range 17 {
		requests = append(requests, s.protect(postOf("")))
		askOuter(requests[len(requests)-1], 0)
	}
	s.want(askOuter(requests[0], 16), codes.RequestEntityIncomplete, "the response is no longer kept")
	if got := askOuter(requests[1], 16); got.Code != codes.Changed {
		t.Errorf("got %v", got.Code)
	}
}

func TestUploadsOutliveTheirPeersAndAFloodOfOthers(t *testing.T) {
	n := startWith(t, "[limits]\ncoap_plain_peers = 2", func(w mux.ResponseWriter, r *mux.Message) {
		_ = w.SetResponse(codes.Changed, message.TextPlain, strings.NewReader(fmt.Sprint(kit.Must(r.BodySize()))))
	})
	blocks := blocksOf(postOf(strings.Repeat("a", 2500)), 1024)
	finish := func(socket net.Conn) {
		t.Helper()
		rawRequest(socket, blocks[1])
		if got := rawRequest(socket, blocks[2]); string(got.Payload) != "2500" {
			t.Fatalf("got %v %q", got.Code, got.Payload)
		}
	}
	early, flooder := rawPlain(n), rawPlain(n)
	rawRequest(early, blocks[0])
	for number := 0; ; number++ {
		abandoned := blocks[0]
		abandoned.Options = coapmsg.WithNumber(abandoned.Options, message.RequestTag, uint32(number))
		if rawRequest(flooder, abandoned).Code == codes.Unauthorized {
			break
		}
		if number > 1000 {
			t.Fatal("unverified senders can keep more than a megabyte")
		}
	}
	late, first := rawPlain(n), blocks[0]
	first.Options = coapmsg.With(first.Options, message.Echo, echoOf(rawRequest(late, first)).Value)
	rawRequest(late, first)
	finish(late)
	finish(early)
}

func TestDevicesThatDownloadOneBodyShareIt(t *testing.T) {
	var runs atomic.Int32
	n := startProtected(t, "", func(w mux.ResponseWriter, _ *mux.Message) {
		runs.Add(1)
		_ = w.SetResponse(codes.Content, message.AppOctets, bytes.NewReader(make([]byte, 9<<20)))
	})
	var stations []*station
	for number := range 6 { // whose bodies together would exceed the budget
		stations = append(stations, newStation(n, fmt.Sprint("station-", number), true))
	}
	for _, offset := range []int{0, 1024} {
		for _, s := range stations {
			option := block2(coapmsg.Block{Size: 1024, Offset: offset})
			s.want(s.ask(requestWith("g", codes.GET, "/image", option)), codes.Content, string(make([]byte, 1024)))
		}
	}
	if got := runs.Load(); got != 6 {
		t.Errorf("the handler has run %d times", got)
	}
}
