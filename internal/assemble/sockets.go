package assemble

import (
	"fmt"
	"net"

	"github.com/edgeauth/edgeauth/internal/config"
)

// Sockets are a node's bound listeners.
type Sockets struct {
	// Bound has the real ports in place of zeros.
	Bound config.Listeners
	// Open leaves out the listeners that are off.
	Open []Socket
}

// A Socket has UDP for CoAP, and otherwise TCP.
type Socket struct {
	config.Listener
	TCP net.Listener
	UDP *net.UDPConn
}

// Bind binds all listeners, or none.
func Bind(wanted config.Listeners) (*Sockets, error) {
	s := &Sockets{Bound: wanted}
	for _, listener := range config.ListenersOf(&s.Bound) {
		if *listener.Address == config.Off {
			continue
		}
		socket, address, err := bindOne(listener)
		if err != nil {
			s.Close()
			const problem = "the %s listener: %w; give it another address, or %q"
			return nil, fmt.Errorf(problem, listener.Name, err, config.Off)
		}
		*listener.Address = address.String()
		s.Open = append(s.Open, socket)
	}
	return s, nil
}

// udpBufferBytes lets the kernel queue about 2,000 datagrams while a whole fleet sends at once. Its default is 256.
const udpBufferBytes = 1 << 20

func bindOne(listener config.Listener) (Socket, net.Addr, error) {
	if !listener.IsCoAP {
		tcp, err := net.Listen("tcp", *listener.Address)
		if err != nil {
			return Socket{}, nil, err
		}
		return Socket{Listener: listener, TCP: tcp}, tcp.Addr(), nil
	}
	local, err := net.ResolveUDPAddr("udp", *listener.Address)
	if err != nil {
		return Socket{}, nil, err
	}
	udp, err := net.ListenUDP("udp", local)
	if err != nil {
		return Socket{}, nil, err
	}
	_ = udp.SetReadBuffer(udpBufferBytes) // the system may grant less
	return Socket{Listener: listener, UDP: udp}, udp.LocalAddr(), nil
}

// Close is for sockets that no server has taken over.
func (s *Sockets) Close() {
	for _, socket := range s.Open {
		if socket.IsCoAP {
			_ = socket.UDP.Close()
		} else {
			_ = socket.TCP.Close()
		}
	}
}
