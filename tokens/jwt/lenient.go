package jwt

import (
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/internal/wire/strictjson"
	"github.com/edgeauth/edgeauth/tokens/internal/codec"
)

// binaryMembers are the members of a JWK that hold base64url (RFC 7517 §4, RFC 7518 §6).
var binaryMembers = []string{"x", "y", "d", "n", "e", "p", "q", "dp", "dq", "qi", "k", "x5t", "x5t#S256"}

// curveBytes is the width of x, y and d on each EC curve (RFC 7518 §6.2).
// Ed25519 is absent, since its keys are byte strings and not numbers.
var curveBytes = map[string]int{"P-256": 32, "P-384": 48}

// normalizeJWK returns a copy of jwk in the standard encoding. It converts what other systems write differently, where
// the meaning is clear. What it cannot read stays as it is, and the strict parser then refuses it.
//
// It is only for key files and the keys of issuers. A key in a request must have the standard encoding.
func normalizeJWK(jwk strictjson.Object) strictjson.Object {
	curve, _ := jwk.Get("crv").Text()
	normal := slices.Clone(jwk)
	for i, member := range normal {
		text, isText := member.Value.Text()
		if member.Name == "use" && text == "jwt-svid" { // a SPIFFE bundle's name for the keys that sign JWTs
			normal[i].Value = `"sig"`
		}
		if !isText || !slices.Contains(binaryMembers, member.Name) {
			continue
		}
		value, err := decodeAnyBase64(text)
		if err != nil || len(value) == 0 {
			continue
		}
		if width, isEC := curveBytes[curve]; isEC && slices.Contains([]string{"x", "y", "d"}, member.Name) {
			value = codec.FixedSize(value, width)
		}
		normal[i].Value = strictjson.Value(`"` + b64.Encode(value) + `"`)
	}
	return normal
}

// decodeAnyBase64 takes both alphabets of RFC 4648, with or without padding.
func decodeAnyBase64(text string) ([]byte, error) {
	text = strings.ReplaceAll(text, "+", "-")
	text = strings.ReplaceAll(text, "/", "_")
	return b64.Decode(strings.TrimRight(text, "="))
}
