package testnats

import (
	"io"
	"net"
	"strings"
	"sync"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// A Proxy stands between one node and the first server, so that a test can cut that node off.
type Proxy struct {
	URL    string
	server string

	mu    sync.Mutex
	isCut bool
	open  []net.Conn
}

// Proxy returns a proxy that closes with the test.
func (s *Servers) Proxy() *Proxy {
	listener := kit.Must(net.Listen("tcp", "127.0.0.1:0"))
	p := &Proxy{URL: "nats://" + listener.Addr().String(), server: strings.TrimPrefix(s.URLs[0], "nats://")}
	s.t.Cleanup(func() {
		kit.Check(listener.Close())
		p.Cut()
	})
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			p.forward(client)
		}
	}()
	return p
}

func (p *Proxy) forward(client net.Conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.isCut {
		_ = client.Close()
		return
	}
	server, err := net.Dial("tcp", p.server)
	if err != nil {
		_ = client.Close()
		return
	}
	p.open = append(p.open, client, server)
	pass := func(to, from net.Conn) {
		_, _ = io.Copy(to, from)
		_ = to.Close()
	}
	go pass(server, client)
	go pass(client, server)
}

// Cut closes all connections, and refuses new ones until Resume.
func (p *Proxy) Cut() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.isCut = true
	for _, conn := range p.open {
		_ = conn.Close()
	}
	p.open = nil
}

// Resume lets the node connect again.
func (p *Proxy) Resume() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.isCut = false
}
