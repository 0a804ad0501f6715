package coap

import (
	"net"
	"net/netip"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// A sender is where a datagram came from. It is a net.Addr.
type sender struct {
	remote netip.AddrPort
	// control makes a reply leave from the local address that the request went to. A client would drop any other.
	control []byte
}

func newSender(remote netip.AddrPort, control []byte) sender {
	return sender{remote, replyControl(remote, control)}
}

func (s sender) Network() string { return "udp" }
func (s sender) String() string  { return s.remote.String() }

// watchDestinations asks a wildcard socket to report the local address that each datagram went to, and returns a
// buffer for that report. On a system that cannot do this, the system picks the source address of replies.
func watchDestinations(conn *net.UDPConn) []byte {
	if local, ok := conn.LocalAddr().(*net.UDPAddr); !ok || !local.IP.IsUnspecified() {
		return nil
	}
	_ = ipv4.NewPacketConn(conn).SetControlMessage(ipv4.FlagDst, true)
	_ = ipv6.NewPacketConn(conn).SetControlMessage(ipv6.FlagDst|ipv6.FlagInterface, true)
	return make([]byte, 256)
}

// replyControl turns a received datagram's control message into one that sends the reply from the same address.
func replyControl(remote netip.AddrPort, control []byte) []byte {
	if len(control) == 0 {
		return nil
	}
	if remote.Addr().Unmap().Is4() {
		var arrival ipv4.ControlMessage
		if arrival.Parse(control) != nil || arrival.Dst.IsMulticast() {
			return nil
		}
		return (&ipv4.ControlMessage{Src: arrival.Dst}).Marshal()
	}
	var arrival ipv6.ControlMessage
	if arrival.Parse(control) != nil || arrival.Dst.IsMulticast() {
		return nil
	}
	return (&ipv6.ControlMessage{Src: arrival.Dst, IfIndex: arrival.IfIndex}).Marshal()
}
