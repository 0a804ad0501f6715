package verifier

import (
	"crypto/subtle"

	"github.com/edgeauth/edgeauth/core"
)

// checkChannel checks that the proof was made for the TLS connection that it came over (RFC 9266). It does so if
// the resource demands it, and also if the proof has an exporter value anyway: the client then wants it to work on
// that connection alone.
func checkChannel(p *presentation, signature *core.Signature, code core.Code) error {
	if len(signature.Channel) == 0 && !p.Target.BindChannel {
		return nil
	}
	var channel []byte
	if p.Target.Message != nil {
		channel = p.Target.Message.Channel()
	}
	switch {
	case len(channel) == 0:
		return core.Refuse(code, "channel binding needs TLS 1.3, or 1.2 with extended master secret, "+
			"straight to this server, from an address that is not a listed proxy's")
	case len(signature.Channel) == 0:
		return core.Refuse(code,
			"the resource needs the connection's exporter value (RFC 9266) in the proof's tls_exporter")
	case subtle.ConstantTimeCompare(channel, signature.Channel) != 1:
		return core.Refuse(code, "the proof was made for another TLS connection")
	}
	return nil
}
