package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/edgeauth/edgeauth/internal/ace"
	"github.com/edgeauth/edgeauth/internal/b64"
	"github.com/edgeauth/edgeauth/internal/strictcbor"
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
	claimLabels = labels{
		1: {name: "iss"}, 2: {name: "sub"}, 3: {name: "aud"}, 4: {name: "exp"}, 5: {name: "nbf"}, 6: {name: "iat"}, 7: {name: "cti"},
		8: {"cnf", confirmationLabels.show}, 9: {"scope", showScope}, 38: {"ace_profile", named(ace.Profiles)}, 39: {name: "cnonce"}, 40: {name: "exi"},
	}
	confirmationLabels = labels{1: {"COSE_Key", showKey}, 2: {name: "Encrypted_COSE_Key"}, 3: {"kid", showKeyID}, 4: {"osc", materialLabels.show}, 5: {name: "ckt"}}
	materialLabels     = labels{0: {"id", showKeyID}, 1: {name: "version"}, 2: {"ms", hide}, 3: {name: "hkdf"}, 4: {name: "alg"}, 5: {name: "salt"}, 6: {name: "contextId"}}
	refusalLabels      = labels{
		1: {name: "AS"}, 5: {name: "audience"}, 9: {"scope", showScope}, 39: {name: "cnonce"}, 30: {"error", named(ace.Errors)}, 31: {name: "error_description"},
	}
)

func (l labels) show(value strictcbor.Value) json.RawMessage { return cborToJSON(value, l) }

func named(registry ace.Registry) func(strictcbor.Value) json.RawMessage {
	return func(value strictcbor.Value) json.RawMessage {
		if number, ok := value.Int(); ok {
			return toJSON(registry.Name(number))
		}
		return cborToJSON(value, nil)
	}
}

// hide is for secrets, since output gets pasted around.
func hide(strictcbor.Value) json.RawMessage { return toJSON("(hidden)") }

// showScope writes AIF as operators do.
func showScope(value strictcbor.Value) json.RawMessage {
	if scope, err := cwt.ParseScope(value); err == nil {
		return toJSON(scope.String())
	}
	return cborToJSON(value, nil)
}

func showKey(value strictcbor.Value) json.RawMessage {
	names := labels{1: {"kty", named(ace.Registry{1: "OKP", 2: "EC2", 3: "RSA", 4: "Symmetric"})}, 2: {"kid", showKeyID}, 3: {name: "alg"}}
	key, _ := strictcbor.Map[struct {
		Type int64 `cbor:"1,keyasint"`
	}](value)
	switch key.Type {
	case 3:
		names[-1], names[-2] = label{name: "n"}, label{name: "e"}
	case 4:
		names[-1] = label{"k", hide}
	default:
		names[-1] = label{"crv", named(ace.Registry{1: "P-256", 2: "P-384", 3: "P-521", 6: "Ed25519"})}
		names[-2], names[-3] = label{name: "x"}, label{name: "y"}
	}
	return cborToJSON(value, names)
}

func showKeyID(value strictcbor.Value) json.RawMessage {
	if id, ok := value.Name(); ok {
		return toJSON(keyIDText(id))
	}
	return cborToJSON(value, nil)
}

// keyIDText leaves an ID as it is if it is readable, as ours are.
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
	members, err := strictcbor.Map[map[any]strictcbor.Value](value)
	if err != nil {
		return json.RawMessage("null")
	}
	keys := slices.SortedFunc(maps.Keys(members), func(a, b any) int {
		first, _ := strictcbor.Marshal(a)
		second, _ := strictcbor.Marshal(b)
		return bytes.Compare(first, second)
	})
	var pairs []string
	for _, key := range keys {
		known := label{name: fmt.Sprint(key)}
		if _, isText := key.(string); !isText {
			if number, err := strconv.ParseInt(known.name, 10, 64); err == nil && names[number].name != "" {
				known = names[number]
			}
		}
		if known.show == nil {
			known.show = labels(nil).show
		}
		pairs = append(pairs, fmt.Sprintf("%s:%s", toJSON(known.name), known.show(members[key])))
	}
	return json.RawMessage("{" + strings.Join(pairs, ",") + "}")
}

// toJSON gives null for what JSON cannot hold, such as NaN.
func toJSON[T any](value T) json.RawMessage {
	encoded, err := json.Marshal(value)
	if err != nil {
		return json.RawMessage("null")
	}
	return encoded
}
