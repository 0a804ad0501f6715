// Package udpsock is a server's UDP socket. It answers from the local address that was asked, and can check that a
// sender's address is not forged.
package udpsock

import (
	"bytes"
	"net"
	"net/netip"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// An Address is where a datagram came from, and where its reply goes.
type Address struct {
	Remote netip.AddrPort
	// local is nil unless a wildcard socket has reported where the datagram went.
	local *destination
}

// A destination is one of the local addresses of a wildcard socket.
type destination struct {
	ip net.IP
	// control makes a reply leave from ip. A client would drop one from any other address.
	control []byte
}

// A Socket has one reader, and any number of senders.
type Socket struct {
	conn *net.UDPConn
	// buffer and control are what Read reads into. control is nil unless the socket has a wildcard address.
	buffer, control []byte
	// lastControl is the latest control message, and lastLocal what it says. The next is usually the same.
	lastControl []byte
	lastLocal   *destination
}

// New asks a wildcard socket to report the local address that each datagram went to. On a system that cannot do this,
// the system picks the source address of replies.
func New(conn *net.UDPConn) *Socket {
	s := &Socket{conn: conn, buffer: make([]byte, 1<<16)}
	if local, ok := conn.LocalAddr().(*net.UDPAddr); ok && local.IP.IsUnspecified() {
		_ = ipv4.NewPacketConn(conn).SetControlMessage(ipv4.FlagDst, true)
		_ = ipv6.NewPacketConn(conn).SetControlMessage(ipv6.FlagDst|ipv6.FlagInterface, true)
		s.control = make([]byte, 256)
	}
	return s
}

// LocalAddr returns the address that the socket is bound to.
func (s *Socket) LocalAddr() net.Addr { return s.conn.LocalAddr() }

// Asked returns the local address that a datagram went to. It reports false if that is unknown, or was a multicast.
func (s *Socket) Asked(from Address) (netip.AddrPort, bool) {
	bound, ok := s.conn.LocalAddr().(*net.UDPAddr)
	if !ok {
		return netip.AddrPort{}, false
	}
	ip := bound.IP
	if from.local != nil {
		ip = from.local.ip
	}
	address, ok := netip.AddrFromSlice(ip)
	return netip.AddrPortFrom(address.Unmap(), bound.AddrPort().Port()), ok && !ip.IsUnspecified()
}

// Read waits for a datagram. The next call overwrites it.
func (s *Socket) Read() ([]byte, Address, error) {
	n, controlBytes, _, remote, err := s.conn.ReadMsgUDPAddrPort(s.buffer, s.control)
	if err != nil {
		return nil, Address{}, err
	}
	if control := s.control[:controlBytes]; !bytes.Equal(control, s.lastControl) {
		s.lastControl = bytes.Clone(control)
		s.lastLocal = destinationOf(remote, control)
	}
	return s.buffer[:n], Address{Remote: remote, local: s.lastLocal}, nil
}

// Send writes a datagram. It treats a failure as a loss, from which the protocols above recover.
func (s *Socket) Send(datagram []byte, to Address) {
	var control []byte
	if to.local != nil {
		control = to.local.control
	}
	_, _, _ = s.conn.WriteMsgUDPAddrPort(datagram, control, to.Remote)
}

// destinationOf reads a received datagram's control message. It returns nil if no reply can come from that address.
func destinationOf(remote netip.AddrPort, control []byte) *destination {
	if len(control) == 0 {
		return nil
	}
	if remote.Addr().Unmap().Is4() {
		var arrival ipv4.ControlMessage
		if arrival.Parse(control) != nil || arrival.Dst.IsMulticast() {
			return nil
		}
		reply := ipv4.ControlMessage{Src: arrival.Dst}
		return &destination{ip: arrival.Dst, control: reply.Marshal()}
	}
	var arrival ipv6.ControlMessage
	if arrival.Parse(control) != nil || arrival.Dst.IsMulticast() {
		return nil
	}
	reply := ipv6.ControlMessage{Src: arrival.Dst, IfIndex: arrival.IfIndex}
	return &destination{ip: arrival.Dst, control: reply.Marshal()}
}
