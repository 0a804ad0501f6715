package strictjson

import (
	"encoding/json"
	"strconv"
	"strings"
)

// A Value is the text of a JSON value that Parse has checked. The empty Value
// stands for an absent member.
type Value string

// Present reports whether there is a value.
func (v Value) Present() bool { return v != "" }

func (v Value) startsWith(c byte) bool { return v != "" && v[0] == c }

// Text returns the value if it is a string.
func (v Value) Text() (string, bool) {
	if !v.startsWith('"') {
		return "", false
	}
	if strings.IndexByte(string(v), '\\') < 0 {
		return string(v[1 : len(v)-1]), true
	}
	return v.unescape()
}

func (v Value) unescape() (string, bool) {
	var text string
	err := json.Unmarshal([]byte(v), &text)
	return text, err == nil
}

// Number returns the value if it is a number that a float64 can hold.
func (v Value) Number() (float64, bool) {
	if len(v) <= 15 && v.startsWith('1') { // a fast path for dates
		if whole, err := strconv.Atoi(string(v)); err == nil {
			return float64(whole), true
		}
	}
	number, err := strconv.ParseFloat(string(v), 64)
	return number, err == nil
}

// Object returns the value if it is an object.
func (v Value) Object() (Object, bool) {
	if !v.startsWith('{') {
		return nil, false
	}
	return v.ObjectInto(make(Object, 0, 4))
}

// ObjectInto is like Object, but appends the members to room, which must be empty. That can save an allocation.
func (v Value) ObjectInto(room Object) (Object, bool) {
	if !v.startsWith('{') {
		return nil, false
	}
	object, err := (&scanner{text: string(v)}).object(1, room)
	return object, err == nil
}

// Array returns the value if it is an array.
func (v Value) Array() (values []Value, _ bool) {
	if !v.startsWith('[') {
		return nil, false
	}
	s := scanner{text: string(v)}
	more, err := s.open(1, ']')
	for ; more; more, err = s.next(']') {
		value, err := s.value(1, nil)
		if err != nil {
			return nil, false
		}
		values = append(values, value)
	}
	return values, err == nil
}
