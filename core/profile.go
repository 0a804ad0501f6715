package core

// A Profile is an ACE profile: how a client and a resource server secure CoAP.
type Profile string

// The profiles of RFC 9202 and RFC 9203.
const (
	CoAPDTLS   Profile = "coap_dtls"
	CoAPOSCORE Profile = "coap_oscore"
)

// profileTable has one entry for each profile. The issuer, the verifier, the transports and the client read it. The
// first entry is the default: it gets every key whose algorithm no other entry names, and so all public keys.
//
// Two layers have a table of their own: package ace has the profile's number on the wire, and package association has
// the code that sets one up. A test in each fails if a profile is missing there.
var profileTable = []ProfileTraits{
	{
		Profile:        CoAPDTLS,
		Scheme:         "coaps",
		KeyAlgorithm:   PSK,
		Proof:          DTLS,
		NewProof:       func(key *Key) Proof { return &DTLSProof{Key: key} },
		UnknownKeyCode: UnsupportedPoPKey, // RFC 9202 §4
	},
	{
		Profile:            CoAPOSCORE,
		Scheme:             "coap",
		KeyAlgorithm:       MasterSecret,
		SymmetricOnly:      true,
		EncryptsWholeToken: true, // RFC 9203 §3.2
		Proof:              OSCORE,
		NewProof:           func(key *Key) Proof { return &OSCOREProof{Key: key} },
		UnknownKeyCode:     InvalidRequest, // RFC 9203 §3.1
	},
}

// ProfileTraits are the ways in which profiles differ. They are meant for this module's other packages.
type ProfileTraits struct {
	Profile Profile
	// Scheme is the URL scheme of the resources that the profile protects.
	Scheme string
	// KeyAlgorithm is the algorithm of the symmetric keys that the issuer generates for the profile.
	KeyAlgorithm Algorithm
	// SymmetricOnly is set if a token cannot be bound to a public key.
	SymmetricOnly bool
	// EncryptsWholeToken is set if the key has no encrypted form of its own, so that the whole token must be encrypted.
	EncryptsWholeToken bool
	// Proof is the kind of proof that an association (a DTLS session or an OSCORE context) gives.
	Proof ProofKind
	// NewProof returns the proof of an association that was set up with key. [AssociationKey] is its inverse.
	NewProof func(key *Key) Proof
	// UnknownKeyCode is the error for a request to update the access rights of a key that the issuer does not know.
	UnknownKeyCode Code
}

// Profiles lists all profiles.
func Profiles() []Profile {
	profiles := make([]Profile, len(profileTable))
	for i, traits := range profileTable {
		profiles[i] = traits.Profile
	}
	return profiles
}

// Traits returns the traits of p, or the zero value if p is empty or unknown. It is meant for this module.
func (p Profile) Traits() ProfileTraits {
	for i := range profileTable {
		if profileTable[i].Profile == p {
			return profileTable[i]
		}
	}
	return ProfileTraits{}
}

// ProfileOfKey returns the only profile in which a token's key can be used. For nil, as when a token has only a
// thumbprint, it returns the default profile. It is meant for this module.
func ProfileOfKey(key *Key) Profile {
	for i := range profileTable {
		if key != nil && profileTable[i].KeyAlgorithm == key.Algorithm() {
			return profileTable[i].Profile
		}
	}
	return profileTable[0].Profile
}

// AssociationKey returns the key with which an association was set up, or nil if proof belongs to no profile.
// It is meant for this module.
func AssociationKey(proof Proof) *Key {
	switch proof := proof.(type) {
	case *DTLSProof:
		return proof.Key
	case *OSCOREProof:
		return proof.Key
	}
	return nil
}

// HasOnlyKeyID reports whether c has a kid and no other member. The key must then be looked up: it is a registered
// key, or the key of an association whose access rights are being updated.
func (c *Confirmation) HasOnlyKeyID() bool {
	return c.KeyID != "" && *c == Confirmation{KeyID: c.KeyID}
}
