package dtlsserver

import (
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pion/dtls/v3"
	"github.com/pion/dtls/v3/pkg/protocol"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/wire/dtlsrecord"
)

func eachKindOfClient(t *testing.T, test func(t *testing.T, options ...dtls.ClientOption)) {
	t.Run("by address", func(t *testing.T) { test(t) })
	t.Run("by Connection ID", func(t *testing.T) { test(t, withConnectionID()) })
}

func TestParkingKeepsTheReplayWindowAndTheSequenceNumbers(t *testing.T) {
	eachKindOfClient(t, func(t *testing.T, options ...dtls.ClientOption) {
		s := startEcho(t, 4, 4)
		socket := s.socket()
		c, p := s.connect(socket, options...)
		var texts []string
		for round := range 5 {
			for range 2 {
				texts = append(texts, fmt.Sprint(len(texts)))
				c.wantEcho(texts[len(texts)-1])
			}
			p.park()
			if round%2 == 0 {
				sent, _ := socket.log()
				for _, replay := range sent {
					kit.Must(socket.Conn.Write(replay))
				}
			}
		}
		c.wantEcho("last")
		p.wantReceived(append(texts, "last")...)

		_, received := socket.log()
		byNumber := map[uint64]string{}
		for _, datagram := range received {
			for record := range dtlsrecord.All(datagram) {
				earlier, isUsed := byNumber[record.Number()]
				if record.Epoch() == 1 && isUsed && earlier != string(record) {
					t.Fatalf("two records have the sequence number %d", record.Number())
				}
				if record.Epoch() == 1 {
					byNumber[record.Number()] = string(record)
				}
			}
		}
		if len(byNumber) < len(texts)+2 {
			t.Errorf("only %d protected records were seen", len(byNumber))
		}
	})
}

func TestMoreSessionsThanConnectionsLoseNoRecord(t *testing.T) {
	s := startEcho(t, 4, 2)
	var clients []client
	for range 12 {
		c, _ := s.connect(s.socket())
		clients = append(clients, c)
	}
	var all sync.WaitGroup
	for _, c := range clients {
		all.Go(func() {
			for number := 0; number < 40 && !t.Failed(); number++ {
				c.wantEcho(fmt.Sprint(number))
			}
		})
	}
	all.Wait()
	kit.Eventually(t, "two connections", func() bool { return len(s.active.slots) <= 2 })
}

func TestParkedSessionCanSendAndBeClosedByEitherSide(t *testing.T) {
	eachKindOfClient(t, func(t *testing.T, options ...dtls.ClientOption) {
		s := startEcho(t, 4, 4)
		c, p := s.connect(s.socket(), options...)
		p.park()
		p.session.Send([]byte("news"), p.from)
		if got, err := c.read(); got != "news" {
			t.Fatalf("got %q, %v", got, err)
		}
		p.park()
		p.session.Close(p.from)
		if _, err := c.read(); !errors.Is(err, io.EOF) {
			t.Fatalf("got %v, want close_notify", err)
		}

		c, p = s.connect(s.socket(), options...)
		p.park()
		kit.Check(c.Close())
		select {
		case <-p.ended:
		case <-time.After(patience):
			t.Fatal("the client's close_notify has not ended the session")
		}
		kit.Eventually(t, "no connection", func() bool { return len(s.active.slots) == 0 })
	})
}

func TestLostLastFlightIsRepeatedAfterParking(t *testing.T) {
	eachKindOfClient(t, func(t *testing.T, options ...dtls.ClientOption) {
		s := startEcho(t, 4, 4)
		var isParked atomic.Bool
		socket := s.socket()
		socket.dropsReceived = func(datagram []byte) bool {
			return !isParked.Load() && dtlsrecord.Has(datagram, protocol.ContentTypeChangeCipherSpec)
		}
		c, outcome := s.newClient(socket, options...), make(chan error)
		go func() { outcome <- c.shakeHands() }()
		(<-s.started).park()
		isParked.Store(true)
		if err := <-outcome; err != nil {
			t.Fatal(err)
		}
		c.wantEcho("hello")
	})
}

// RFC 9146 §6.
func TestOnlyTheNewestRecordCountsFromANewAddress(t *testing.T) {
	s := startEcho(t, 4, 4)
	socket, elsewhere := s.socket(), s.socket()
	var isDropping atomic.Bool
	socket.dropsSent = func([]byte) bool { return isDropping.Load() }
	c, p := s.connect(socket, withConnectionID())
	withheld := func(text string) []byte {
		isDropping.Store(true)
		defer isDropping.Store(false)
		kit.Must(c.Write([]byte(text)))
		sent, _ := socket.log()
		return sent[len(sent)-1]
	}
	older := withheld("older")
	c.wantEcho("between")
	kit.Must(elsewhere.Write(older))
	kit.Must(elsewhere.Write(withheld("newest")))
	kit.Check(elsewhere.SetReadDeadline(time.Now().Add(patience)))
	kit.Must(elsewhere.Read(make([]byte, 256)))
	p.wantReceived("between", "newest")
}

func TestParkedSessionGetsARecordThatCloseNotifyFollows(t *testing.T) {
	s := startEcho(t, 4, 4)
	for range 30 {
		c, p := s.connect(s.socket())
		p.park()
		kit.Must(c.Write([]byte("report")))
		kit.Check(c.Close())
		<-p.ended
		p.wantReceived("report")
	}
}

func TestNewSessionsCanEvictParkedOnesAtTheSameTime(t *testing.T) {
	s := startEcho(t, 4, 1)
	count := cap(s.active.slots)
	victims := make(chan *echoPeer, count)
	for range count {
		_, p := s.connect(s.socket())
		p.park()
		victims <- p
	}
	var starting sync.WaitGroup
	starting.Add(count)
	s.onStart.Store(new(func() {
		starting.Done()
		starting.Wait()
		victim := <-victims
		victim.session.Close(victim.from)
	}))
	var clients []client
	for range count {
		clients = append(clients, s.newClient(s.socket()))
		kit.Check(clients[len(clients)-1].shakeHands())
	}
	for _, c := range clients {
		c.wantEcho("hello")
	}
}

func TestRecordsWithoutDataAreNotCollected(t *testing.T) {
	s := startEcho(t, 4, 4)
	socket := s.socket()
	c, p := s.connect(socket)
	c.wantEcho("hello")
	useless := append(kit.Hex("16fefd 0001 000000001000 1f00"), make([]byte, 0x1f00)...)
	currentLink := func() *link {
		p.session.mu.Lock()
		defer p.session.mu.Unlock()
		return p.session.link
	}
	first := currentLink()
	for range handshakeBudget/len(useless) + 1 {
		kit.Must(socket.Write(useless))
	}
	kit.Eventually(t, "a new connection", func() bool { return currentLink() != first })
	c.wantEcho("still there")
}
