package firmware_test

import (
	"math"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// firmware says what a device runs.
type firmware struct {
	board   *board
	harness string
	// credentials are from --out-format cbor, or nil if the harness has them built in.
	credentials []byte
	blockSize   int
	// peers are the addresses of the issuer and, for a client, of the server: the order of edgeauth_peer.
	peers []string
	// lamp and date are set for a resource server. Its client then observes the revocation list.
	lamp *lamp
	date func() time.Time
}

// A device is a harness with sockets and a tick. The tick stands still until it is advanced, so a slow machine causes
// no timeout. As firmware does, the device polls the library only after an event or when its wait is over.
type device struct {
	firmware
	t *testing.T
	// toPeers are connected to peers. Clients send to socket.
	toPeers []net.Conn
	socket  *net.UDPConn
	// list has the revocation lists that a resource server has taken.
	list *feed

	mu       sync.Mutex
	process  *process
	tick     uint32
	wait     time.Duration
	requests map[uint32]*feed
}

func startDevice(t *testing.T, f firmware) *device {
	d := &device{firmware: f, t: t, list: new(feed)}
	d.socket = kit.Must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	for _, address := range f.peers {
		d.toPeers = append(d.toPeers, kit.Must(net.Dial("udp", address)))
	}
	var readers sync.WaitGroup
	t.Cleanup(func() {
		_ = d.socket.Close()
		for _, conn := range d.toPeers {
			_ = conn.Close()
		}
		readers.Wait()
		d.mu.Lock()
		defer d.mu.Unlock()
		d.process.kill()
	})
	d.restart()
	readers.Go(func() {
		d.receive(d.socket, commandServerReceive, func(from netip.AddrPort) any { return from.String() })
	})
	for peer, conn := range d.toPeers {
		readers.Go(func() {
			d.receive(conn.(*net.UDPConn), commandClientReceive, func(netip.AddrPort) any { return peer })
		})
	}
	return d
}

// restart starts a new process on the same sockets. Its tick wraps around after 20 s.
func (d *device) restart() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.process != nil {
		d.process.kill()
	}
	d.process = startProcess(d.t, d.board, d.harness)
	d.process.onEvent = d.onEvent
	d.tick = math.MaxUint32 - 20_000
	d.requests = map[uint32]*feed{}
	d.process.must(commandProvision, d.tick, d.credentials)
	d.process.must(commandClientInit, d.tick, d.blockSize)
	if d.lamp != nil {
		d.process.must(commandServerInit, d.tick)
		d.list.clear()
		d.queue(d.list, codes.GET, "/revoke/trl", "", true)
	}
}

// receive passes each datagram to the library, until conn is closed.
func (d *device) receive(conn *net.UDPConn, command int, sender func(netip.AddrPort) any) {
	buffer := make([]byte, 1<<16)
	for d.t.Context().Err() == nil {
		n, from, err := conn.ReadFromUDPAddrPort(buffer)
		if err != nil {
			continue
		}
		d.mu.Lock()
		d.setDate()
		if r := d.process.call(command, d.tick, sender(from), buffer[:n]); r.status != success {
			d.t.Logf("a datagram from %v: %v", from, r.status)
		}
		d.poll()
		d.mu.Unlock()
	}
}

func (d *device) setDate() {
	if d.lamp != nil {
		d.process.call(commandServerSetDate, d.tick, uint32(d.date().Unix()))
	}
}

func (d *device) poll() {
	d.setDate()
	d.wait = d.pollUntilIdle(commandClientPoll)
	if d.lamp != nil {
		d.wait = min(d.wait, d.pollUntilIdle(commandServerPoll))
	}
}

// pollUntilIdle returns how long the library can wait.
func (d *device) pollUntilIdle(command int) time.Duration {
	for range 100 {
		r := d.process.call(command, d.tick)
		if r.status != success {
			d.t.Errorf("command %d: %v", command, r.status)
			return math.MaxInt64
		}
		if r.numbers[0] > 0 {
			return time.Duration(r.numbers[0]) * time.Millisecond
		}
	}
	d.t.Errorf("command %d never lets the device sleep", command)
	return math.MaxInt64
}

func (d *device) advance(by time.Duration) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.tick += uint32(by.Milliseconds())
	d.wait -= by
	if d.wait <= 0 {
		d.poll()
	}
}

func (d *device) onEvent(event uint32) {
	p := d.process
	switch event {
	case eventClientSend:
		conn := d.toPeers[p.number()]
		_, _ = conn.Write(p.bytes())
	case eventServerSend:
		to := netip.MustParseAddrPort(string(p.bytes()))
		_, _ = d.socket.WriteToUDPAddrPort(p.bytes(), to)
	case eventCall:
		method := codes.Code(p.number())
		path := string(p.bytes())
		code, body := d.lamp.serve(method, path, string(p.bytes()))
		p.write(int(code), body)
	case eventResponse:
		d.onResponse(d.requests[p.number()])
	}
}

// onResponse joins the blocks of a response.
func (d *device) onResponse(responses *feed) {
	outcome := status(d.process.number())
	code := codes.Code(d.process.number())
	offset := int(d.process.number())
	hasMore := d.process.number() != 0
	block := d.process.bytes()
	if offset == 0 {
		responses.blocks = nil
	}
	body := slices.Concat(responses.blocks...)
	if offset != len(body) || outcome == success && len(block) > d.blockSize {
		d.t.Errorf("got %d bytes at offset %d, after %d bytes", len(block), offset, len(body))
	}
	responses.blocks = append(responses.blocks, block)
	switch {
	case outcome != success:
		responses.add(response{err: outcome, code: code})
	case !hasMore:
		responses.add(response{code: code, body: string(body) + string(block)})
	}
}

// queue starts a request, and returns its index. The caller holds the lock.
func (d *device) queue(responses *feed, method codes.Code, path, payload string, observe bool) uint32 {
	toIssuer := d.lamp != nil
	index := d.process.must(commandClientRequest, d.tick, int(method), path, payload, observe, toIssuer).numbers[0]
	d.requests[index] = responses
	d.poll()
	return index
}

func (d *device) do(method codes.Code, path, payload string) response {
	responses := new(feed)
	func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.queue(responses, method, path, payload, false)
	}()
	return responses.await(d.t, "the response from "+path, func(response) bool { return true })
}

func (d *device) observe(path string) (_ *feed, cancel func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	responses := new(feed)
	index := d.queue(responses, codes.GET, path, "", true)
	return responses, func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.process.must(commandClientCancel, d.tick, index)
		d.poll()
	}
}
