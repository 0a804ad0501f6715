package jwt

import (
	"encoding/json"
	"fmt"
	"slices"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/internal/wire/strictjson"
	"github.com/edgeauth/edgeauth/tokens/internal/codec"
)

// MarshalInputMaterial writes the cnf member osc (RFC 9203 §3.2.1), with the master secret unencrypted.
//
// Deprecated: Exported only for edgeauth's own packages. It keeps working, but new code should not need it.
func MarshalInputMaterial(c core.Confirmation) ([]byte, error) {
	return json.Marshal(struct {
		ID        string `json:"id"`
		Master    string `json:"ms"`
		Salt      string `json:"salt"`
		IDContext string `json:"contextId,omitempty"`
	}{
		ID:        b64.Encode([]byte(c.Key.ID())),
		Master:    b64.Encode(c.Key.Secret()),
		Salt:      b64.Encode([]byte(c.Salt)),
		IDContext: b64.Encode([]byte(c.IDContext)),
	})
}

// ParseInputMaterial reads what MarshalInputMaterial writes, and refuses parameters that it does not know.
//
// Deprecated: Exported only for edgeauth's own packages. It keeps working, but new code should not need it.
func ParseInputMaterial(data []byte) (confirmation core.Confirmation, _ error) {
	object, err := strictjson.Parse(string(data))
	osc := fields{object: object, err: err}
	for _, member := range object {
		if !slices.Contains([]string{"id", "version", "ms", "hkdf", "alg", "salt", "contextId"}, member.Name) {
			osc.fail(fmt.Errorf("osc has the unknown parameter %.20q", member.Name))
		}
	}
	material := codec.InputMaterial{
		ID:      osc.bytes("id"),
		Secret:  osc.bytes("ms"),
		Salt:    osc.bytes("salt"),
		Version: string(object.Get("version")),
		HKDF:    string(object.Get("hkdf")),
		AEAD:    string(object.Get("alg")),
	}
	if osc.has("contextId") {
		material.IDContext = append([]byte{}, osc.bytes("contextId")...)
	}
	if osc.err != nil {
		return confirmation, osc.err
	}
	err = material.Fill(&confirmation)
	return confirmation, err
}
