package link_test

import (
	"fmt"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
	"github.com/edgeauth/edgeauth/internal/wire/oscore"
	"github.com/edgeauth/edgeauth/tokens/cwt"
	"github.com/edgeauth/edgeauth/tokens/jwt"
	edgecoap "github.com/edgeauth/edgeauth/transport/coap"
)

// A sensor is a resource server behind two radios. /lamp needs the scope dim, and can be observed. /count needs it
// too, and counts its runs. /valve needs the scope flow, and /locked always answers 4.01.
type sensor struct {
	t             *testing.T
	clock         *kit.Clock
	plain, secure *radio
	// runs counts the requests for /count, and registrations those to observe /lamp.
	runs, registrations atomic.Int32
	// running counts the handlers of /count, and overlapped is set if there were ever two.
	running    atomic.Int32
	overlapped atomic.Bool

	mu        sync.Mutex
	server    *edgecoap.Server
	state     string
	number    uint32
	observers []*observer
}

type observer struct {
	conn  mux.Conn
	token message.Token
	// isActive is false once the observation has ended.
	isActive func() bool
}

func newSensor(t *testing.T, clock *kit.Clock) *sensor {
	return &sensor{t: t, clock: clock, plain: newRadio(t), secure: newRadio(t), state: "off"}
}

// boot starts the sensor with no tokens and no contexts. Nobody learns that an earlier run has ended.
func (s *sensor) boot(credentials edgeauth.ResourceCredentials, isClockless bool) {
	rs := kit.Must(verifier.New(verifier.Config{
		Audiences: []string{credentials.Audience},
		Keys:      kit.Ring("gateway", kit.Must(jwt.ParseKey(credentials.Key))),
		Decoders:  []core.Decoder{cwt.Codec{}},
		Clockless: isClockless,
		Now:       s.clock.Now,
	}))
	server := kit.Must(edgecoap.NewServer(edgecoap.Config{Verifier: rs, Now: s.clock.Now}))
	router := mux.NewRouter()
	kit.Check(router.Handle("/lamp", server.Require("dim")(mux.HandlerFunc(s.serveLamp))))
	kit.Check(router.Handle("/count", server.Require("dim")(mux.HandlerFunc(s.serveCount))))
	kit.Check(router.Handle("/valve", server.Require("flow")(mux.HandlerFunc(s.serveCount))))
	router.HandleFunc("/locked", func(w mux.ResponseWriter, _ *mux.Message) { respond(w, codes.Unauthorized, "") })
	plain, secure := listen(), listen()
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.ServePlain(plain, router) })
	serving.Go(func() { _ = server.ServeDTLS(secure, router) })
	s.t.Cleanup(func() {
		kit.Check(server.Close())
		serving.Wait()
	})
	s.plain.tune(plain.LocalAddr().String())
	s.secure.tune(secure.LocalAddr().String())
	s.mu.Lock()
	defer s.mu.Unlock()
	s.server = server
	s.observers = nil
}

// shutDown tells the sensor's observers and sessions that it stops.
func (s *sensor) shutDown() {
	s.mu.Lock()
	server := s.server
	s.mu.Unlock()
	kit.Check(server.Close())
}

func listen() *net.UDPConn {
	return kit.Must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
}

func respond(w mux.ResponseWriter, code codes.Code, text string) {
	kit.Check(w.SetResponse(code, message.TextPlain, strings.NewReader(text)))
}

func (s *sensor) serveCount(w mux.ResponseWriter, r *mux.Message) {
	if s.running.Add(1) > 1 {
		s.overlapped.Store(true)
	}
	defer s.running.Add(-1)
	runtime.Gosched() // so that a second request could overlap
	access, _ := core.AccessFrom(r.Context())
	respond(w, codes.Content, fmt.Sprintf("run %d for %s with %s", s.runs.Add(1), access.ClientID, access.Scope))
}

func (s *sensor) serveLamp(w mux.ResponseWriter, r *mux.Message) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if r.Code() == codes.PUT {
		s.state = string(kit.Must(r.ReadBody()))
	}
	respond(w, codes.Content, s.state)
	if value, err := r.Observe(); err != nil || value != 0 {
		return
	}
	s.registrations.Add(1)
	s.number++
	w.Message().SetObserve(s.number)
	ctx := r.Context()
	isActive := func() bool { return ctx.Err() == nil }
	s.observers = append(s.observers, &observer{w.Conn(), slices.Clone(r.Token()), isActive})
}

func (s *sensor) activeObservers() []*observer {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(s.observers), func(o *observer) bool { return !o.isActive() })
}

// notify changes the lamp's state. With a code other than 2.05, it ends the observations.
func (s *sensor) notify(code codes.Code, state string) {
	s.mu.Lock()
	s.state = state
	s.number++
	number := s.number
	s.mu.Unlock()
	for _, o := range s.activeObservers() {
		m := o.conn.AcquireMessage(s.t.Context())
		m.SetCode(code)
		m.SetToken(o.token)
		m.SetObserve(number)
		m.SetBody(strings.NewReader(state))
		_ = o.conn.WriteMessage(m)
	}
}

// A radio passes datagrams between the gateway and one of the sensor's sockets. It keeps its address across reboots.
type radio struct {
	front   *net.UDPConn
	readers sync.WaitGroup
	// forge, if set, replaces each of the sensor's datagrams. If it returns nil, the datagram is lost.
	forge atomic.Pointer[func([]byte) []byte]

	mu     sync.Mutex
	sensor string
	backs  map[netip.AddrPort]net.Conn
	sent   [][]byte
	// protected has the addresses from which OSCORE or DTLS has come.
	protected map[netip.AddrPort]bool
}

func newRadio(t *testing.T) *radio {
	r := &radio{front: listen(), backs: map[netip.AddrPort]net.Conn{}, protected: map[netip.AddrPort]bool{}}
	done := make(chan struct{})
	go func() {
		defer close(done)
		buffer := make([]byte, 1<<16)
		for {
			n, from, err := r.front.ReadFromUDPAddrPort(buffer)
			if err != nil {
				return
			}
			r.toSensor(slices.Clone(buffer[:n]), from)
		}
	}()
	t.Cleanup(func() {
		kit.Check(r.front.Close())
		<-done
		r.tune("")
		r.readers.Wait()
	})
	return r
}

func (r *radio) address() string { return r.front.LocalAddr().String() }

// tune cuts the radio off from the present socket. With an empty address, all datagrams are lost.
func (r *radio) tune(sensor string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.sensor = sensor
	for _, back := range r.backs {
		kit.Check(back.Close())
	}
	clear(r.backs)
}

func (r *radio) toSensor(datagram []byte, from netip.AddrPort) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.sent = append(r.sent, datagram)
	if m, err := coapmsg.Decode(datagram); err != nil || m.Options.HasOption(oscore.Option) {
		r.protected[from] = true
	}
	if r.sensor == "" {
		return
	}
	if r.backs[from] == nil {
		back := kit.Must(net.Dial("udp", r.sensor))
		r.backs[from] = back
		r.readers.Go(func() { r.toGateway(back, from) })
	}
	_, _ = r.backs[from].Write(datagram)
}

func (r *radio) toGateway(back net.Conn, to netip.AddrPort) {
	buffer := make([]byte, 1<<16)
	for {
		n, err := back.Read(buffer)
		if err != nil {
			return
		}
		datagram := buffer[:n]
		if forge := r.forge.Load(); forge != nil {
			datagram = (*forge)(datagram)
		}
		if datagram != nil {
			_, _ = r.front.WriteToUDPAddrPort(datagram, to)
		}
	}
}

func (r *radio) associations() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.protected)
}

// plainPaths returns the path of each request that the gateway has sent without OSCORE, and not of its retransmissions.
func (r *radio) plainPaths() (paths []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	seen := map[string]bool{}
	for _, datagram := range r.sent {
		m := kit.Must(coapmsg.Decode(datagram))
		isPlainRequest := coapmsg.IsRequest(m.Code) && !m.Options.HasOption(oscore.Option)
		if isPlainRequest && !seen[string(m.Token)] {
			paths = append(paths, coapmsg.LocalPart(m.Options))
		}
		seen[string(m.Token)] = true
	}
	return paths
}

// forgeInClear replaces the sensor's next protected responses with unprotected ones.
func (r *radio) forgeInClear(count int32, code codes.Code) {
	var forged atomic.Int32
	r.forge.Store(new(func(datagram []byte) []byte {
		m := kit.Must(coapmsg.Decode(datagram))
		if !m.Options.HasOption(oscore.Option) || forged.Add(1) > count {
			return datagram
		}
		m.Code = code
		m.Options = nil
		m.Payload = []byte("forged")
		return kit.Must(coapmsg.Encode(m))
	}))
}
