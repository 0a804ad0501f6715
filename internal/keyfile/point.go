package keyfile

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
)

// uncompressed is the first byte of a point that has both coordinates.
const uncompressed = 4

// ed25519Prefix is the start of the SPKI of every Ed25519 key. The key's 32 bytes are the rest.
const ed25519Prefix = "302a300506032b6570032100"

var (
	curves = []elliptic.Curve{elliptic.P256(), elliptic.P384()}
	// hexLabel is what tools print before a point or its coordinates.
	hexLabel = lazyPattern(`(?im)^\s*(pub|x|y)\s*[:=]|^(Public-Key|ASN1 OID|NIST CURVE):.*`)
	// hexRun matches as many bytes of hex as the shortest point has.
	hexRun = lazyPattern(`(?i)((0x)?[0-9a-f]{2}[\s:,]*){33}`)
)

func coordinateSize(curve elliptic.Curve) int { return curve.Params().BitSize / 8 }

// hexDigits returns the digits of text if it is hex, as tools print it or as a C array holds it, and otherwise nil.
func hexDigits(text []byte) []byte {
	isSeparator := func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(":,;{}", r) }
	var digits []byte
	for word := range bytes.FieldsFuncSeq(bytes.ToLower(hexLabel().ReplaceAll(text, nil)), isSeparator) {
		word, hasPrefix := bytes.CutPrefix(word, []byte("0x"))
		if len(bytes.Trim(word, "0123456789abcdef")) > 0 {
			return nil
		}
		if hasPrefix && len(word) == 1 {
			digits = append(digits, '0')
		}
		digits = append(digits, word...)
	}
	return digits
}

// parseHexKey reads a raw point, DER or a COSE_Key in hex.
func parseHexKey(digits []byte) (*core.Key, error) {
	const shortestKey = 32
	data, err := hex.AppendDecode(nil, digits)
	switch {
	case len(data) < shortestKey:
		return nil, ErrUnknownFormat
	case err != nil:
		return nil, errors.New("the hex has an odd number of digits; was one lost?")
	case len(data) == shortestKey:
		return nil, errors.New("32 bytes of hex may be a private key, a symmetric key or an Ed25519 public key; " +
			"give it as PEM or JWK, or if it is an Ed25519 public key, put these digits before it: " + ed25519Prefix)
	}
	key, err := parseBinary(data)
	if err == nil {
		return key, nil
	}
	isStructured := startsAsDER(data) || strictcbor.Value(data).IsMap() && strictcbor.Value(data).Check() == nil
	if isStructured {
		return nil, err
	}
	for _, curve := range curves {
		size := coordinateSize(curve)
		if slices.Contains([]int{size + 1, 2 * size, 2*size + 1}, len(data)) {
			return nil, fmt.Errorf("the hex is not a point on %s; is a digit wrong, or is the key of another curve?",
				curve.Params().Name)
		}
	}
	return nil, fmt.Errorf("the hex holds %d bytes, and a P-256 point has 65, 64 without its 04, or 33 if compressed",
		len(data))
}

// findPoint returns the P-256 or P-384 key that data is the raw point of, or nil. The point may lack its first byte,
// and one coordinate may lack a leading zero: a wrong guess at either is not on the curve.
func findPoint(data []byte) *ecdsa.PublicKey {
	for _, curve := range curves {
		size := coordinateSize(curve)
		candidates := [][]byte{data}
		for _, coordinates := range [][]byte{data, bytes.TrimPrefix(data, []byte{uncompressed})} {
			switch len(coordinates) {
			case 2 * size:
				candidates = append(candidates, slices.Concat([]byte{uncompressed}, coordinates))
			case 2*size - 1:
				shortX := slices.Concat([]byte{uncompressed, 0}, coordinates)
				shortY := slices.Concat([]byte{uncompressed}, coordinates[:size], []byte{0}, coordinates[size:])
				candidates = append(candidates, shortX, shortY)
			}
		}
		for _, candidate := range candidates {
			if public := decodePoint(curve, candidate); public != nil {
				return public
			}
		}
	}
	return nil
}

// decodePoint returns the key of a compressed or uncompressed point, or nil if it is not on the curve.
func decodePoint(curve elliptic.Curve, point []byte) *ecdsa.PublicKey {
	if _, y := elliptic.UnmarshalCompressed(curve, point); y != nil {
		point = slices.Concat([]byte{uncompressed}, point[1:], y.FillBytes(make([]byte, coordinateSize(curve))))
	}
	public, err := ecdsa.ParseUncompressedPublicKey(curve, point)
	if err != nil {
		return nil
	}
	return public
}
