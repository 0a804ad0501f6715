package core

// A Profile is an ACE profile: how a client and a resource server secure CoAP.
type Profile string

// The profiles of RFC 9202 and RFC 9203.
const (
	CoAPDTLS   Profile = "coap_dtls"
	CoAPOSCORE Profile = "coap_oscore"
)

// Profiles lists all profiles.
func Profiles() []Profile { return []Profile{CoAPDTLS, CoAPOSCORE} }
