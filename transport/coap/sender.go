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
	// control makes a reply leave from the address that was asked, or a client would drop it.
	control []byte
}

func newSender(remote netip.AddrPort, control []byte) sender {
	return sender{remote, replyControl(remote, control)}
}

func (s sender) Network() string { return "udp" }
func (s sender) String() string  { return s.remote.String() }

// watchDestinations has a wildcard socket say which of our addresses a datagram
// went to, and returns room for that. Where the system cannot, it picks the source of replies itself.
func watchDestinations(conn *net.UDPConn) []byte {
	if local, ok := conn.LocalAddr().(*net.UDPAddr); !ok || !local.IP.IsUnspecified() {
		return nil
	}
	_ = ipv4.NewPacketConn(conn).SetControlMessage(ipv4.FlagDst, true)
	_ = ipv6.NewPacketConn(conn).SetControlMessage(ipv6.FlagDst|ipv6.FlagInterface, true)
	return make([]byte, 256)
}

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
