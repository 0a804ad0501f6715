package edgeauth

import (
	"fmt"
	"io"
	"net"
	"strings"
)

// sockets are the bound listeners. One that is off is nil.
type sockets struct {
	https, http, metrics net.Listener
	coap, coaps          *net.UDPConn
	// bound has the real ports in place of zeros.
	bound  Listeners
	opened []io.Closer
}

func (l *Listeners) wantFreePort() bool {
	for _, address := range l.each {
		if strings.HasSuffix(*address, ":0") {
			return true
		}
	}
	return false
}

// bind is for Open: the issuer URL and the hints to CoAP clients depend on the ports.
func (n *Node) bind() (err error) {
	if n.sockets, err = bindSockets(n.directory.config.Listen); err == nil {
		n.directory.addresses = newAddresses(n.directory.config, n.sockets.bound)
	}
	return err
}

func bindSockets(wanted Listeners) (*sockets, error) {
	s := &sockets{bound: wanted}
	for name, address := range s.bound.each {
		if *address == Off {
			continue
		}
		var err error
		switch name {
		case "https":
			s.https, err = s.bindTCP(address)
		case "http":
			s.http, err = s.bindTCP(address)
		case "metrics":
			s.metrics, err = s.bindTCP(address)
		case "coap":
			s.coap, err = s.bindUDP(address)
		case "coaps":
			s.coaps, err = s.bindUDP(address)
		}
		if err != nil {
			s.close()
			return nil, fmt.Errorf("the %s listener: %w; give it another address, or %q", name, err, Off)
		}
	}
	return s, nil
}

func (s *sockets) bindTCP(address *string) (net.Listener, error) {
	listener, err := net.Listen("tcp", *address)
	if err == nil {
		*address, s.opened = listener.Addr().String(), append(s.opened, listener)
	}
	return listener, err
}

func (s *sockets) bindUDP(address *string) (*net.UDPConn, error) {
	local, err := net.ResolveUDPAddr("udp", *address)
	if err != nil {
		return nil, err
	}
	conn, err := net.ListenUDP("udp", local)
	if err == nil {
		*address, s.opened = conn.LocalAddr().String(), append(s.opened, conn)
	}
	return conn, err
}

func (s *sockets) close() {
	for _, socket := range s.opened {
		_ = socket.Close()
	}
}
