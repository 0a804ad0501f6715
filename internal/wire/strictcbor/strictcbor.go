// Package strictcbor fixes the CBOR modes once: deterministic when writing, and
// without repeated keys, trailing bytes or deep nesting when reading.
package strictcbor

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"unicode/utf8"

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

// AppendBytes appends what Marshal writes for a byte string. It takes nil as empty.
func AppendBytes(out, content []byte) []byte {
	const head = majorBytes << 5
	switch size := uint64(len(content)); {
	case size < 24:
		out = append(out, head|byte(size))
	case size <= math.MaxUint8:
		out = append(out, head|24, byte(size))
	case size <= math.MaxUint16:
		out = binary.BigEndian.AppendUint16(append(out, head|25), uint16(size))
	case size <= math.MaxUint32:
		out = binary.BigEndian.AppendUint32(append(out, head|26), uint32(size))
	default:
		out = binary.BigEndian.AppendUint64(append(out, head|27), size)
	}
	return append(out, content...)
}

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

// UnmarshalCBOR implements cbor.Unmarshaler. The Value shares its bytes with what is being decoded.
func (v *Value) UnmarshalCBOR(data []byte) error {
	*v = slices.Clip(data)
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
	if !rightType {
		return value, false
	}
	decoded := new(T)
	ok = decoder.Unmarshal(v, decoded) == nil
	return *decoded, ok
}

// head reads the argument of an item of definite length (RFC 8949 §3). The
// accessors take such items apart themselves, since each call of the decoder costs a microsecond.
func (v Value) head(major byte) (argument uint64, rest Value, ok bool) {
	const inHead, inEightBytes = 23, 27
	if !v.is(major) || v[0]&31 > inEightBytes {
		return 0, nil, false
	}
	if v[0]&31 <= inHead {
		return uint64(v[0] & 31), v[1:], true
	}
	end := 1 + 1<<(v[0]&31-inHead-1)
	if len(v) < end {
		return 0, nil, false
	}
	for _, b := range v[1:end] {
		argument = argument<<8 | uint64(b)
	}
	return argument, v[end:], true
}

// Text returns the item if it is a text string.
func (v Value) Text() (string, bool) {
	if size, content, ok := v.head(majorText); ok && size == uint64(len(content)) && utf8.Valid(content) {
		return string(content), true
	}
	return decodeIf[string](v, v.is(majorText))
}

// Bytes returns the item if it is a byte string.
func (v Value) Bytes() ([]byte, bool) {
	content, ok := v.SharedBytes()
	return slices.Clone(content), ok
}

// SharedBytes is like Bytes, but its result may share its memory with v.
func (v Value) SharedBytes() ([]byte, bool) {
	if size, content, ok := v.head(majorBytes); ok && size == uint64(len(content)) {
		return slices.Clip(content), true
	}
	return decodeIf[[]byte](v, v.is(majorBytes))
}

// Name returns the item if it is a string of either kind, since other implementations write key IDs as both.
func (v Value) Name() (string, bool) {
	if b, ok := v.SharedBytes(); ok {
		return string(b), true
	}
	return v.Text()
}

// Int returns the item if it is an integer that fits.
func (v Value) Int() (int64, bool) {
	major, sign := byte(majorUnsigned), int64(0)
	if v.is(majorNegative) {
		major, sign = majorNegative, -1
	}
	if argument, rest, ok := v.head(major); ok && len(rest) == 0 && argument <= math.MaxInt64 {
		return int64(argument) ^ sign, true
	}
	return 0, false
}

// Number returns the item if it is an integer or a float.
func (v Value) Number() (float64, bool) {
	if whole, ok := v.Int(); ok {
		return float64(whole), true
	}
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
	if !v.is(majorTag) || v.Check() != nil {
		return 0, nil, false
	}
	return v.TagOfChecked()
}

// TagOfChecked is Tag for an item that has passed Check, or is part of one that has.
func (v Value) TagOfChecked() (number uint64, content Value, ok bool) {
	number, content, ok = v.head(majorTag)
	if ok && v.hasPlainTags() {
		return number, content, true
	}
	tag, ok := decodeIf[cbor.RawTag](v, v.is(majorTag))
	return tag.Number, Value(tag.Content), ok
}

// hasPlainTags reports whether all tags of the item are from 4 to 255. Others are left to the decoder, which checks
// the content of tags 0 to 3, and skips the tag of self-described CBOR.
func (v Value) hasPlainTags() bool {
	for {
		number, content, isTag := v.head(majorTag)
		if !isTag || number <= 3 || number >= 256 {
			return !isTag
		}
		v = content
	}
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

// Check returns an error unless v is exactly one well-formed item.
func (v Value) Check() error {
	if err := decoder.Wellformed(v); err != nil {
		return describe(err)
	}
	return nil
}

func describe(err error) error {
	return fmt.Errorf("bad CBOR: %.80s", strings.TrimPrefix(err.Error(), "cbor: "))
}
