package cwt

import (
	"fmt"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
	"github.com/edgeauth/edgeauth/tokens/internal/codec"
)

// inputMaterial is the cnf member osc (RFC 9203 §3.2.1). It has a salt even if that is empty: stacks
// agree on the Master Salt that an empty one gives, and disagree about an absent one.
type inputMaterial struct {
	ID        []byte `cbor:"0,keyasint"`
	Secret    []byte `cbor:"2,keyasint"`
	Salt      []byte `cbor:"5,keyasint"`
	IDContext []byte `cbor:"6,keyasint,omitempty"`
}

// readInputMaterial refuses parameters that it does not know (§4.2).
func readInputMaterial(value strictcbor.Value, into *core.Confirmation) error {
	fields, err := strictcbor.Map[map[uint64]strictcbor.Value](value)
	read := strictcbor.Reader{Err: err}
	var material codec.InputMaterial
	for label, field := range fields {
		switch label {
		case 0:
			material.ID = read.Bytes("id", field)
		case 1:
			material.Version = textOrNumber(field)
		case 2:
			material.Secret = read.Bytes("ms", field)
		case 3:
			material.HKDF = textOrNumber(field)
		case 4:
			material.AEAD = textOrNumber(field)
		case 5:
			material.Salt = read.Bytes("salt", field)
		case 6:
			material.IDContext = append([]byte{}, read.Bytes("contextId", field)...)
		default:
			read.Fail(fmt.Errorf("osc has the unknown parameter %d", label))
		}
	}
	if read.Err != nil {
		return read.Err
	}
	return material.Fill(into)
}

func textOrNumber(value strictcbor.Value) string {
	if number, ok := value.Int(); ok {
		return fmt.Sprint(number)
	}
	text, _ := value.Text()
	return `"` + text + `"`
}
