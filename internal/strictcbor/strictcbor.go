// Package strictcbor fixes the CBOR modes once: deterministic when writing, and
// without repeated keys, trailing bytes or deep nesting when reading.
package strictcbor

import (
	"errors"
	"fmt"
	"strings"

	"github.com/fxamacker/cbor/v2"
)

// MaxNesting is the deepest that maps and arrays may nest.
const MaxNesting = 16

var (
	encoder = must(cbor.CoreDetEncOptions().EncMode())
	decoder = must(cbor.DecOptions{
		DupMapKey:         cbor.DupMapKeyEnforcedAPF,
		MaxNestedLevels:   MaxNesting,
		FieldNameMatching: cbor.FieldNameMatchingCaseSensitive,
	}.DecMode())
)

// must is for the constant options above, which cannot be invalid at run time.
func must[T any](mode T, err error) T {
	if err != nil {
		panic(err)
	}
	return mode
}

// Marshal encodes as RFC 8949 §4.2.1 demands.
func Marshal[T any](value T) ([]byte, error) { return encoder.Marshal(value) }

// A Value is one encoded item. As a struct's field it defers decoding, and is
// empty if the map has no such key. Each accessor takes exactly one type.
type Value []byte

// Major types (RFC 8949 §3.1).
const (
	majorUnsigned = iota
	majorNegative
	majorBytes
	majorText
	majorArray
	majorMap
	majorTag
	majorSimple
)

// UnmarshalCBOR implements cbor.Unmarshaler.
func (v *Value) UnmarshalCBOR(data []byte) error {
	*v = append(Value(nil), data...)
	return nil
}

// Present reports whether there is an item.
func (v Value) Present() bool { return len(v) > 0 }

// IsNull reports whether the item is null.
func (v Value) IsNull() bool { return string(v) == "\xf6" }

// IsMap reports whether the item starts as a map.
func (v Value) IsMap() bool { return v.is(majorMap) }

func (v Value) is(major byte) bool { return len(v) > 0 && v[0]>>5 == major }

func decodeIf[T any](v Value, rightType bool) (value T, ok bool) {
	ok = rightType && decoder.Unmarshal(v, &value) == nil
	return value, ok
}

// Text returns the item if it is a text string.
func (v Value) Text() (string, bool) { return decodeIf[string](v, v.is(majorText)) }

// Bytes returns the item if it is a byte string.
func (v Value) Bytes() ([]byte, bool) { return decodeIf[[]byte](v, v.is(majorBytes)) }

// Name returns the item if it is a string of either kind, as key IDs are in the field.
func (v Value) Name() (string, bool) {
	if b, ok := v.Bytes(); ok {
		return string(b), true
	}
	return v.Text()
}

// Int returns the item if it is an integer that fits.
func (v Value) Int() (int64, bool) {
	return decodeIf[int64](v, v.is(majorUnsigned) || v.is(majorNegative))
}

// Number returns the item if it is an integer or a float.
func (v Value) Number() (float64, bool) {
	const firstFloat, lastFloat = 0xf9, 0xfb
	isFloat := v.is(majorSimple) && firstFloat <= v[0] && v[0] <= lastFloat
	return decodeIf[float64](v, isFloat || v.is(majorUnsigned) || v.is(majorNegative))
}

// Bool returns the item if it is true or false.
func (v Value) Bool() (value, ok bool) {
	return string(v) == "\xf5", string(v) == "\xf5" || string(v) == "\xf4"
}

// Array returns the item if it is an array.
func (v Value) Array() ([]Value, bool) { return decodeIf[[]Value](v, v.is(majorArray)) }

// Tag returns the number and the content of the item if it is tagged.
func (v Value) Tag() (number uint64, content Value, ok bool) {
	tag, ok := decodeIf[cbor.RawTag](v, v.is(majorTag))
	return tag.Number, Value(tag.Content), ok
}

// Map decodes a map into a struct, or into a Go map.
func Map[T any](v Value) (T, error) {
	var fields T
	if !v.IsMap() {
		return fields, errors.New("not a CBOR map")
	}
	if err := decoder.Unmarshal(v, &fields); err != nil {
		return fields, describe(err)
	}
	return fields, nil
}

// Check says why v is not exactly one well-formed item.
func (v Value) Check() error {
	if err := decoder.Wellformed(v); err != nil {
		return describe(err)
	}
	return nil
}

func describe(err error) error {
	return fmt.Errorf("bad CBOR: %.80s", strings.TrimPrefix(err.Error(), "cbor: "))
}
