package cosemsg

import (
	"errors"
	"fmt"

	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
)

// Algorithm identifiers (RFC 9053, RFC 8230, RFC 8812, RFC 9864).
const (
	ES256      = -7
	EdDSA      = -8
	ESP256     = -9
	Ed25519    = -19
	ES384      = -35
	PS256      = -37
	ESP384     = -51
	RS256      = -257
	A128GCM    = 1
	A192GCM    = 2
	A256GCM    = 3
	HMAC256x64 = 4
	HMAC256    = 5
	AESCCM     = 10
	AESCCM128  = 30
	AESCCM256  = 31
)

func kindOf(algorithm int64) Kind {
	switch algorithm {
	case ES256, EdDSA, ESP256, Ed25519, ES384, PS256, ESP384, RS256:
		return Sign1
	case HMAC256x64, HMAC256:
		return Mac0
	case A128GCM, A192GCM, A256GCM, AESCCM, AESCCM128, AESCCM256:
		return Encrypt0
	}
	return 0
}

// A Header is the parameters that matter here, from either bucket (RFC 9052 §3.1).
type Header struct {
	Algorithm int64  `cbor:"1,keyasint"`
	KeyID     []byte `cbor:"4,keyasint,omitempty"`
	IV        []byte `cbor:"5,keyasint,omitempty"`
}

type bucket struct {
	Algorithm strictcbor.Value `cbor:"1,keyasint"`
	Critical  strictcbor.Value `cbor:"2,keyasint"`
	KeyID     strictcbor.Value `cbor:"4,keyasint"`
	IV        strictcbor.Value `cbor:"5,keyasint"`
	PartialIV strictcbor.Value `cbor:"6,keyasint"`
}

// emptyMap is the CBOR of {}.
const emptyMap = "\xa0"

// parseBuckets decodes the unprotected and the protected header, where they are not empty.
func parseBuckets(protectedBytes []byte, unprotectedItem strictcbor.Value) (protected, unprotected bucket, err error) {
	if string(unprotectedItem) != emptyMap {
		unprotected, err = strictcbor.Map[bucket](unprotectedItem)
		if err != nil {
			return bucket{}, bucket{}, err
		}
	}
	if len(protectedBytes) > 0 {
		protected, err = strictcbor.Map[bucket](protectedBytes)
		if err != nil {
			return bucket{}, bucket{}, err
		}
	}
	return protected, unprotected, nil
}

// parseHeaders merges the two buckets. It accepts alg from the unprotected one too. That is safe, because alg only
// selects among keys that each have their own algorithm.
func parseHeaders(protectedBytes []byte, unprotectedItem strictcbor.Value) (Header, error) {
	protected, unprotected, err := parseBuckets(protectedBytes, unprotectedItem)
	if err != nil {
		return Header{}, fmt.Errorf("a header: %w", err)
	}
	var read strictcbor.Reader
	either := func(name string, first, second strictcbor.Value) strictcbor.Value {
		if first.Present() && second.Present() {
			read.Fail(fmt.Errorf("%s stands in both headers", name))
		}
		if first.Present() {
			return first
		}
		return second
	}
	algorithm := either("alg", protected.Algorithm, unprotected.Algorithm)
	switch {
	case !algorithm.Present():
		read.Fail(errors.New("alg is missing"))
	case protected.Critical.Present() || unprotected.Critical.Present():
		read.Fail(errors.New("crit names an extension that is not understood"))
	case protected.PartialIV.Present() || unprotected.PartialIV.Present():
		read.Fail(errors.New("a Partial IV is not accepted; send the whole IV"))
	}
	header := Header{
		Algorithm: read.Int("alg", algorithm),
		KeyID:     []byte(read.Name("kid", either("kid", protected.KeyID, unprotected.KeyID))),
		IV:        read.Bytes("IV", either("IV", protected.IV, unprotected.IV)),
	}
	return header, read.Err
}

// AlgorithmName returns the registered name of an algorithm that Parse accepts.
func AlgorithmName(algorithm int64) string {
	return map[int64]string{
		ES256:      "ES256",
		EdDSA:      "EdDSA",
		ESP256:     "ESP256",
		Ed25519:    "Ed25519",
		ES384:      "ES384",
		PS256:      "PS256",
		ESP384:     "ESP384",
		RS256:      "RS256",
		A128GCM:    "A128GCM",
		A192GCM:    "A192GCM",
		A256GCM:    "A256GCM",
		HMAC256x64: "HMAC 256/64",
		HMAC256:    "HMAC 256/256",
		AESCCM:     "AES-CCM-16-64-128",
		AESCCM128:  "AES-CCM-16-128-128",
		AESCCM256:  "AES-CCM-16-128-256",
	}[algorithm]
}
