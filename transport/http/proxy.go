package http

import (
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
)

// isProtected reports whether r came over TLS, to us or to a trusted proxy.
func (l location) isProtected(r *http.Request) bool {
	if protocol := r.Header.Values("X-Forwarded-Proto"); len(protocol) > 0 && l.isFromProxy(r) {
		// Traefik says wss for a WebSocket handshake.
		return len(protocol) == 1 && slices.Contains([]string{"https", "wss"}, strings.ToLower(protocol[0]))
	}
	return r.TLS != nil || comesFrom(r, l.terminators)
}

// isExposed reports whether r may have crossed a network in clear. Plain HTTP from this machine has not, unless a
// proxy has forwarded it.
func (l location) isExposed(r *http.Request) bool {
	if l.isProtected(r) {
		return false
	}
	if _, overUnixSocket := r.Context().Value(http.LocalAddrContextKey).(*net.UnixAddr); overUnixSocket {
		return false
	}
	remote, err := netip.ParseAddrPort(r.RemoteAddr)
	if err != nil {
		return true
	}
	isLocal := remote.Addr().Unmap().IsLoopback()
	return !isLocal || l.isFromProxy(r)
}

// senderOf returns the client's address. It follows X-Forwarded-For from its end, for as long as each entry was
// appended by a trusted proxy.
func (l location) senderOf(r *http.Request) netip.Addr {
	remote, _ := netip.ParseAddrPort(r.RemoteAddr)
	address := remote.Addr().Unmap().WithZone("")
	if len(l.proxies) == 0 {
		return address
	}
	hops := strings.Split(strings.Join(r.Header.Values("X-Forwarded-For"), ","), ",")
	for _, hop := range slices.Backward(hops) {
		forwarded, err := netip.ParseAddr(strings.TrimSpace(hop))
		if err != nil || !containsAddress(l.proxies, address) {
			break
		}
		address = forwarded.Unmap().WithZone("")
	}
	return address
}

// originOf names the sender for rate limits. In IPv6 that is its /64 network, because one host can have all of it.
func (l location) originOf(r *http.Request) string {
	address := l.senderOf(r)
	if address.Is6() {
		return netip.PrefixFrom(address, 64).Masked().String()
	}
	return address.String()
}

func (l location) isFromProxy(r *http.Request) bool { return comesFrom(r, l.proxies) }

// isForwarded reports whether the connection is certainly a proxy's and not the client's. A terminator always
// forwards. At a trusted proxy's address there may also be a client, so the request must show that it was forwarded.
// For one that does not, see mayBeProxyCertificate.
func (l location) isForwarded(r *http.Request) bool {
	if comesFrom(r, l.terminators) {
		return true
	}
	isHTTP10 := !r.ProtoAtLeast(1, 1) // as nginx forwards when it is left without settings
	return l.isFromProxy(r) && (hasForwardingHeader(r.Header) || isHTTP10)
}

func hasForwardingHeader(header http.Header) bool {
	for name := range header {
		isListed := slices.Contains([]string{"Forwarded", "Via", "X-Real-Ip", "Client-Cert"}, name)
		if isListed || strings.HasPrefix(name, "X-Forwarded-") {
			return true
		}
	}
	return false
}

// comesFrom reports whether the other end of r's connection is in one of the networks.
func comesFrom(r *http.Request, networks []netip.Prefix) bool {
	if len(networks) == 0 {
		return false
	}
	remote, err := netip.ParseAddrPort(r.RemoteAddr)
	if err != nil {
		return false
	}
	return containsAddress(networks, remote.Addr().Unmap().WithZone(""))
}

func containsAddress(networks []netip.Prefix, address netip.Addr) bool {
	return slices.ContainsFunc(networks, func(network netip.Prefix) bool { return network.Contains(address) })
}
