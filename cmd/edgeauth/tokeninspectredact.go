package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
)

// The output of "token inspect" gets pasted around, so it must hold no secret key, even if the token is malformed and
// has the key in an odd place. A list of places to hide would miss those. So this file finds the parts that describe
// a key, and there shows only the members that are known to be public. A CWT is converted to JSON first.

const hiddenValue = `"(hidden)"`

var (
	// keyHolders are the members whose value describes a key, or is one. A COSE_Key has k under the label -1.
	keyHolders = []string{"cnf", "rs_cnf", "req_cnf", "jwk", "cjk", "osc", "k", "ms", "-1"}
	// keyMarks are the members by which an object is a JWK or a COSE_Key.
	keyMarks = []string{"kty", "-1"}
	// publicKeyMembers are the members of a key's description that hold no secret.
	publicKeyMembers = []string{
		"kty", "kid", "alg", "use", "key_ops", "crv", "x", "y", "n", "e", "x5c", "x5u", "x5t", "x5t#s256",
		"jkt", "jku", "jwkt#s256", "ckt", "cid", "dn", "id", "version", "hkdf", "salt", "contextid",
	}
)

type jsonMember struct {
	name  string
	value json.RawMessage
}

// jsonMembers returns the members of an object in their order, and keeps those whose name is repeated.
func jsonMembers(object json.RawMessage) (members []jsonMember, isObject bool) {
	decoder := json.NewDecoder(bytes.NewReader(object))
	if first, _ := decoder.Token(); first != json.Delim('{') || !json.Valid(object) {
		return nil, false
	}
	for decoder.More() {
		token, _ := decoder.Token() // the JSON is valid
		name, _ := token.(string)
		member := jsonMember{name: name}
		if decoder.Decode(&member.value) != nil {
			return nil, false
		}
		members = append(members, member)
	}
	return members, true
}

func jsonObject(members []jsonMember) json.RawMessage {
	var pairs []string
	for _, member := range members {
		pairs = append(pairs, fmt.Sprintf("%s:%s", toJSON(member.name), member.value))
	}
	return json.RawMessage("{" + strings.Join(pairs, ",") + "}")
}

// hideSecrets returns a header or claims without the secret keys in them.
func hideSecrets(object json.RawMessage) json.RawMessage { return redaction{}.apply(object) }

// A redaction is what is known about the place of a value.
type redaction struct {
	depth int
	// inKey is set within the description of a key. There, a value is shown only if public is set too.
	inKey, public bool
}

func (r redaction) apply(value json.RawMessage) json.RawMessage {
	const maxDepth = 32
	r.depth++
	if r.depth > maxDepth {
		return json.RawMessage(hiddenValue)
	}
	if members, isObject := jsonMembers(value); isObject {
		return r.applyToMembers(members)
	}
	var items []json.RawMessage
	if json.Unmarshal(value, &items) == nil && items != nil {
		for i := range items {
			items[i] = r.apply(items[i])
		}
		return toJSON(items)
	}
	if r.inKey && !r.public {
		return json.RawMessage(hiddenValue)
	}
	return value
}

func (r redaction) applyToMembers(members []jsonMember) json.RawMessage {
	isKey := slices.ContainsFunc(members, func(m jsonMember) bool { return slices.Contains(keyMarks, m.name) })
	for i, member := range members {
		name := strings.ToLower(member.name)
		within := redaction{
			depth:  r.depth,
			inKey:  r.inKey || isKey || slices.Contains(keyHolders, name),
			public: slices.Contains(publicKeyMembers, name) || isEncryptedKey(member),
		}
		members[i].value = within.apply(member.value)
	}
	return jsonObject(members)
}

// isEncryptedKey reports whether a member of cnf has the form of a JWE or a COSE_Encrypt0, as its name promises.
func isEncryptedKey(member jsonMember) bool {
	var items []json.RawMessage
	isJWE := member.name == "jwe" && bytes.Count(member.value, []byte(".")) == 4
	isEncrypt0 := member.name == "Encrypted_COSE_Key" && json.Unmarshal(member.value, &items) == nil && len(items) == 3
	return isJWE || isEncrypt0
}
