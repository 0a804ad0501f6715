package core

// An Algorithm is what a [Key] is used for. Each key has exactly one.
type Algorithm string

// Signature and MAC algorithms.
const (
	ES256   Algorithm = "ES256"
	ES384   Algorithm = "ES384"
	Ed25519 Algorithm = "Ed25519"
	RS256   Algorithm = "RS256"
	PS256   Algorithm = "PS256"
	HS256   Algorithm = "HS256"
	// HS256Truncated is COSE's HMAC with a 64-bit tag. JOSE has no name for it.
	HS256Truncated Algorithm = "HMAC 256/64"
)

// Encryption algorithms.
const (
	AESCCM  Algorithm = "AES-CCM-16-64-128"
	A128GCM Algorithm = "A128GCM"
	A192GCM Algorithm = "A192GCM"
	A256GCM Algorithm = "A256GCM"
	// AESCCM128 and AESCCM256 have keys of that many bits, and a tag of 128 bits where that of AESCCM has 64.
	AESCCM128 Algorithm = "AES-CCM-16-128-128"
	AESCCM256 Algorithm = "AES-CCM-16-128-256"
	// A256KW wraps the content key of another issuer's JWE (RFC 7518 §4.4). It protects no CWT.
	A256KW Algorithm = "A256KW"
)

// Algorithms that encrypt to a public key (RFC 7518 §4.3, §4.6).
const (
	ECDHES       Algorithm = "ECDH-ES"
	ECDHESA128KW Algorithm = "ECDH-ES+A128KW"
	ECDHESA256KW Algorithm = "ECDH-ES+A256KW"
	RSAOAEP      Algorithm = "RSA-OAEP"
	RSAOAEP256   Algorithm = "RSA-OAEP-256"
)

// Secrets that serve only to set up a DTLS session or an OSCORE context.
const (
	PSK Algorithm = "PSK"
	// MasterSecret is OSCORE's, and its key's ID is that of the input material (RFC 9203 §3.2.1).
	MasterSecret Algorithm = "OSCORE"
)

// secretSize is the length of a secret key, or zero for an asymmetric algorithm.
// Ciphers need exactly that many bytes, and the others at least that many.
func (a Algorithm) secretSize() int {
	switch a {
	case AESCCM, AESCCM128, A128GCM, PSK, MasterSecret:
		return 16
	case A192GCM:
		return 24
	case AESCCM256, A256GCM, A256KW, HS256, HS256Truncated:
		return 32
	}
	return 0
}

// IsCipher reports whether a encrypts.
func (a Algorithm) IsCipher() bool {
	isCCM := a == AESCCM || a == AESCCM128 || a == AESCCM256
	return isCCM || a == A128GCM || a == A192GCM || a == A256GCM || a == A256KW
}

// IsMAC reports whether a authenticates with a shared secret.
func (a Algorithm) IsMAC() bool { return a == HS256 || a == HS256Truncated }

// IsSignature reports whether a signs with a private key.
func (a Algorithm) IsSignature() bool {
	return a == ES256 || a == ES384 || a == Ed25519 || a == RS256 || a == PS256
}

// IsKeyTransport reports whether a encrypts to a public key.
func (a Algorithm) IsKeyTransport() bool {
	return a == ECDHES || a == ECDHESA128KW || a == ECDHESA256KW || a == RSAOAEP || a == RSAOAEP256
}
