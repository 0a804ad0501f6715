package main

import (
	"bytes"
	"encoding/json"
	"slices"
	"strings"

	"github.com/fxamacker/cbor/v2"

	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
	"github.com/edgeauth/edgeauth/tokens/cwt"
)

// labels name the integer keys of one kind of CBOR map.
type labels map[int64]label

type label struct {
	name string
	// show, if set, renders the value in place of cborToJSON.
	show func(strictcbor.Value) json.RawMessage
}

var (
	// claimLabels are from RFC 8392 §4, RFC 8747, RFC 9200 and RFC 9201.
	claimLabels = labels{
		1:  {name: "iss"},
		2:  {name: "sub"},
		3:  {name: "aud"},
		4:  {name: "exp"},
		5:  {name: "nbf"},
		6:  {name: "iat"},
		7:  {name: "cti"},
		8:  {"cnf", confirmationLabels.show},
		9:  {"scope", showScope},
		38: {"ace_profile", named(ace.Profiles)},
		39: {name: "cnonce"},
		40: {name: "exi"},
		41: {"rs_cnf", confirmationLabels.show},
		// These stand for the claims' names in the tokens of a resource with integer claims.
		-91701: {name: "fam"},
		-91702: {name: "client_id"},
		-91703: {name: "idp"},
		-91704: {name: "act"},
		-91705: {name: "may_act"},
		-91706: {name: "src"},
	}
	confirmationLabels = labels{
		1: {"COSE_Key", showKey},
		2: {name: "Encrypted_COSE_Key"},
		3: {"kid", showKeyID},
		4: {"osc", materialLabels.show},
		5: {name: "ckt"},
	}
	// materialLabels are those of OSCORE input material (RFC 9203).
	materialLabels = labels{
		0: {"id", showKeyID},
		1: {name: "version"},
		2: {name: "ms"},
		3: {name: "hkdf"},
		4: {name: "alg"},
		5: {name: "salt"},
		6: {name: "contextId"},
	}
	// refusalLabels are those of an ACE error response, and of AS Request Creation Hints.
	refusalLabels = labels{
		1:  {name: "AS"},
		5:  {name: "audience"},
		9:  {"scope", showScope},
		30: {"error", named(ace.Errors)},
		31: {name: "error_description"},
		39: {name: "cnonce"},
	}
)

func (l labels) show(value strictcbor.Value) json.RawMessage { return cborToJSON(value, l) }

// named returns a function that shows a number by its name in registry.
func named(registry ace.Registry) func(strictcbor.Value) json.RawMessage {
	return func(value strictcbor.Value) json.RawMessage {
		if number, ok := value.Int(); ok {
			return toJSON(registry.Name(number))
		}
		return cborToJSON(value, nil)
	}
}

// showScope shows a scope as text. An AIF scope gets the form that --allow takes, such as "GET:/a".
func showScope(value strictcbor.Value) json.RawMessage {
	if scope, err := cwt.ParseScope(value); err == nil {
		return toJSON(scope.String())
	}
	return cborToJSON(value, nil)
}

// showKey names the parameters of a COSE_Key. The label -1 is k, and so will be hidden, unless the key clearly has
// another type.
func showKey(value strictcbor.Value) json.RawMessage {
	const okp, ec2, rsa, symmetric = 1, 2, 3, 4
	types := ace.Registry{okp: "OKP", ec2: "EC2", rsa: "RSA", symmetric: "Symmetric"}
	names := labels{
		1: {"kty", named(types)}, 2: {"kid", showKeyID}, 3: {name: "alg"}, 4: {name: "key_ops"}, -1: {name: "k"},
	}
	key, err := strictcbor.Map[struct {
		Type   int64            `cbor:"1,keyasint"`
		First  strictcbor.Value `cbor:"-1,keyasint"`
		Second strictcbor.Value `cbor:"-2,keyasint"`
	}](value)
	if err != nil {
		return cborToJSON(value, names)
	}
	_, namesCurve := key.First.Int()
	switch {
	case key.Type == rsa && key.Second.Present():
		names[-1] = label{name: "n"}
		names[-2] = label{name: "e"}
	case (key.Type == okp || key.Type == ec2) && namesCurve:
		names[-1] = label{"crv", named(ace.Registry{1: "P-256", 2: "P-384", 3: "P-521", 6: "Ed25519"})}
		names[-2] = label{name: "x"}
		names[-3] = label{name: "y"}
	}
	return cborToJSON(value, names)
}

func showKeyID(value strictcbor.Value) json.RawMessage {
	if id, ok := value.Name(); ok {
		return toJSON(keyIDText(id))
	}
	return cborToJSON(value, nil)
}

// keyIDText returns a printable key ID unchanged, and any other in base64url.
func keyIDText(id string) string {
	if strings.ContainsFunc(id, func(r rune) bool { return r < ' ' || r > '~' }) {
		return b64.Encode([]byte(id))
	}
	return id
}

// cborToJSON follows RFC 8949 §6.1: bytes become base64url, and tags are dropped.
func cborToJSON(value strictcbor.Value, names labels) json.RawMessage {
	if text, ok := value.Text(); ok {
		return toJSON(text)
	}
	if data, ok := value.Bytes(); ok {
		return toJSON(b64.Encode(data))
	}
	if integer, ok := value.Int(); ok {
		return toJSON(integer)
	}
	if number, ok := value.Number(); ok {
		return toJSON(number)
	}
	if truth, ok := value.Bool(); ok {
		return toJSON(truth)
	}
	if _, content, ok := value.Tag(); ok {
		return cborToJSON(content, names)
	}
	if items, ok := value.Array(); ok {
		converted := make([]json.RawMessage, len(items))
		for i, item := range items {
			converted[i] = cborToJSON(item, nil)
		}
		return toJSON(converted)
	}
	return mapToJSON(value, names)
}

func mapToJSON(value strictcbor.Value, names labels) json.RawMessage {
	pairs, isMap := cborPairs(value)
	if !isMap {
		return json.RawMessage("null")
	}
	slices.SortStableFunc(pairs, func(a, b cborPair) int { return bytes.Compare(a.key, b.key) })
	var members []jsonMember
	for _, pair := range pairs {
		known := names.find(pair.key)
		if known.show == nil {
			known.show = labels(nil).show
		}
		members = append(members, jsonMember{known.name, known.show(pair.value)})
	}
	return jsonObject(members)
}

// find returns the label of a map's key. A key that has no label is used as the name itself.
func (l labels) find(key strictcbor.Value) label {
	if number, isNumber := key.Int(); isNumber && l[number].name != "" {
		return l[number]
	}
	if text, isText := key.Text(); isText {
		return label{name: text}
	}
	name := string(cborToJSON(key, nil))
	if strings.ContainsAny(name, "[{") {
		name = "(structure)" // a secret within a name could not be hidden
	}
	return label{name: strings.Trim(name, `"`)}
}

type cborPair struct{ key, value strictcbor.Value }

// cborPairs returns the entries of a map, and unlike a decoder keeps those whose key is repeated.
func cborPairs(value strictcbor.Value) (pairs []cborPair, isMap bool) {
	if !value.IsMap() || cbor.Wellformed(value) != nil {
		return nil, false
	}
	// RFC 8949 §3: the low five bits say how many bytes the length takes, or that a final byte ends the map.
	const indefinite = 31
	additionalInfo := value[0] & 0x1f
	lengthBytes := map[byte]int{24: 1, 25: 2, 26: 4, 27: 8}[additionalInfo]
	rest := []byte(value[1+lengthBytes:])
	if additionalInfo == indefinite {
		rest = rest[:len(rest)-1]
	}
	for len(rest) > 0 {
		var pair cborPair
		var err error
		if rest, err = cbor.UnmarshalFirst(rest, &pair.key); err != nil {
			return nil, false
		}
		if rest, err = cbor.UnmarshalFirst(rest, &pair.value); err != nil {
			return nil, false
		}
		pairs = append(pairs, pair)
	}
	return pairs, true
}

// toJSON gives null for what JSON cannot hold, such as NaN.
func toJSON[T any](value T) json.RawMessage {
	encoded, err := json.Marshal(value)
	if err != nil {
		return json.RawMessage("null")
	}
	return encoded
}
