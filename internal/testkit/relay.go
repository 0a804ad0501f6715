package testkit

import (
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
)

// A Relay stands between UDP clients and one server on loopback, as a NAT on a radio link does.
type Relay struct {
	Address string
	server  string
	front   *net.UDPConn
	readers sync.WaitGroup

	mu sync.Mutex
	// random is nil for a link that loses nothing.
	random *rand.Rand
	ports  map[netip.AddrPort]net.Conn
	late   []func()
	log    []Datagram
	// rebindIn counts the clients' datagrams down to a change of port.
	rebindIn int
}

// A Datagram is one that a Relay was given.
type Datagram struct {
	FromClient bool
	Bytes      []byte
}

// NewRelay drops a fifth of the datagrams, and duplicates and delays a tenth each, unless seed is zero.
func NewRelay(t testing.TB, server string, seed uint64) *Relay {
	front := Must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	r := &Relay{
		Address: front.LocalAddr().String(),
		server:  server,
		front:   front,
		ports:   map[netip.AddrPort]net.Conn{},
	}
	if seed != 0 {
		r.random = rand.New(rand.NewPCG(seed, seed))
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		for buffer := make([]byte, 1<<16); ; {
			n, client, err := r.front.ReadFromUDPAddrPort(buffer)
			if err != nil {
				return
			}
			back := r.portOf(client)
			r.pass(Datagram{true, slices.Clone(buffer[:n])}, func(datagram []byte) { _, _ = back.Write(datagram) })
		}
	}()
	t.Cleanup(func() {
		_ = r.front.Close()
		<-done
		r.mu.Lock()
		r.rebind()
		r.mu.Unlock()
		r.readers.Wait()
	})
	return r
}

// RebindAfter gives every client a new port once they have sent this many more datagrams. The old ports close.
func (r *Relay) RebindAfter(datagrams int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.rebindIn = datagrams + 1
}

func (r *Relay) rebind() {
	for client, back := range r.ports {
		_ = back.Close()
		delete(r.ports, client)
	}
}

// portOf returns the socket from which the relay sends this client's datagrams to the server.
func (r *Relay) portOf(client netip.AddrPort) net.Conn {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.rebindIn--
	if r.rebindIn == 0 {
		r.rebind()
	}
	if r.ports[client] == nil {
		back := Must(net.Dial("udp", r.server))
		r.ports[client] = back
		r.readers.Go(func() { r.passResponses(back, client) })
	}
	return r.ports[client]
}

// passResponses forwards the server's datagrams to client, until back is closed.
func (r *Relay) passResponses(back net.Conn, client netip.AddrPort) {
	send := func(datagram []byte) { _, _ = r.front.WriteToUDPAddrPort(datagram, client) }
	buffer := make([]byte, 1<<16)
	for {
		n, err := back.Read(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			continue
		}
		r.pass(Datagram{false, slices.Clone(buffer[:n])}, send)
	}
}

func (r *Relay) pass(d Datagram, send func([]byte)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.log = append(r.log, d)
	fate := 9
	if r.random != nil {
		fate = r.random.IntN(10)
	}
	switch fate {
	case 0, 1: // lost
		return
	case 2: // delayed
		r.late = append(r.late, func() { send(d.Bytes) })
		return
	case 3: // duplicated
		send(d.Bytes)
	}
	send(d.Bytes)
	for _, sendLate := range r.late {
		sendLate()
	}
	r.late = nil
}

// Take returns what the relay has been given since the last call.
func (r *Relay) Take() []Datagram {
	r.mu.Lock()
	defer r.mu.Unlock()
	log := r.log
	r.log = nil
	return log
}
