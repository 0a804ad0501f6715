// Package strictjson reads the JSON of tokens and proofs.
//
// Unlike encoding/json it refuses repeated member names and invalid UTF-8,
// matches names exactly and bounds nesting, so that no two readers can
// disagree about what a signed text says.
package strictjson

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// MaxNesting is the deepest that objects and arrays may nest.
const MaxNesting = 16

// A Member is a name and its value.
type Member struct {
	Name  string
	Value Value
}

// An Object is the members of a JSON object, in their order.
type Object []Member

// Get returns the value of a member, or the absent Value.
func (o Object) Get(name string) Value {
	for i := range o {
		// Many claims have names of the same length. Comparing the first letter saves most full comparisons.
		if other := o[i].Name; len(other) == len(name) && (name == "" || other[0] == name[0]) && other == name {
			return o[i].Value
		}
	}
	return ""
}

// Parse reads a text that is one JSON object.
func Parse(text string) (Object, error) { return ParseInto(make(Object, 0, usualMembers), text) }

const usualMembers = 12

// ParseInto is like Parse, but appends the members to room, which must be empty. That can save an allocation.
func ParseInto(room Object, text string) (Object, error) {
	if !utf8.ValidString(text) {
		return nil, errors.New("JSON is not valid UTF-8")
	}
	s := scanner{text: text}
	if s.skipSpace() != '{' {
		return nil, errors.New("not a JSON object")
	}
	object, err := s.object(1, room)
	if err != nil {
		return nil, err
	}
	s.skipSpace()
	if s.at < len(text) {
		return nil, s.syntaxError()
	}
	return object, nil
}

type scanner struct {
	text string
	at   int
	// escaped is set if the last string had an escape.
	escaped bool
}

func (s *scanner) syntaxError() error { return fmt.Errorf("JSON is malformed at byte %d", s.at) }

// peek returns zero at the end of the text.
func (s *scanner) peek() byte {
	if s.at < len(s.text) {
		return s.text[s.at]
	}
	return 0
}

func (s *scanner) skipSpace() (next byte) {
	for {
		next = s.peek()
		if next > ' ' || next != ' ' && next != '\t' && next != '\n' && next != '\r' {
			return next
		}
		s.at++
	}
}

func (s *scanner) accept(c byte) bool {
	if s.peek() != c {
		return false
	}
	s.at++
	return true
}

// value reads any value. A nested object uses room, which must be empty, to look for repeated names.
func (s *scanner) value(depth int, room Object) (Value, error) {
	first := s.skipSpace()
	start := s.at
	var err error
	switch first {
	case '"':
		if !s.quoted() {
			err = s.syntaxError()
		}
	case '{':
		_, err = s.object(depth+1, room)
	case '[':
		err = s.skipArray(depth+1, room)
	default:
		if !s.scalar() {
			err = s.syntaxError()
		}
	}
	return Value(s.text[start:s.at]), err
}

// open skips the opening bracket, and reports whether an item follows.
func (s *scanner) open(depth int, closing byte) (more bool, _ error) {
	if depth > MaxNesting {
		return false, fmt.Errorf("JSON nests deeper than %d levels", MaxNesting)
	}
	s.at++
	s.skipSpace()
	return !s.accept(closing), nil
}

// next skips the comma or the closing bracket after an item, and reports whether another item follows.
func (s *scanner) next(closing byte) (more bool, _ error) {
	separator := s.skipSpace()
	if separator != ',' && separator != closing {
		return false, s.syntaxError()
	}
	s.at++
	return separator == ',', nil
}

func (s *scanner) skipArray(depth int, room Object) error {
	more, err := s.open(depth, ']')
	for ; more; more, err = s.next(']') {
		if _, err := s.value(depth, room); err != nil {
			return err
		}
	}
	return err
}

// object appends the object's members to members, which must be empty.
func (s *scanner) object(depth int, members Object) (Object, error) {
	// Each name sets one of 64 bits. Names need to be compared only if two of them have set the same bit.
	var nameBits uint64
	more, err := s.open(depth, '}')
	for ; more; more, err = s.next('}') {
		s.skipSpace()
		start := s.at
		if !s.quoted() {
			return nil, s.syntaxError()
		}
		name := s.text[start+1 : s.at-1]
		if s.escaped {
			name, _ = Value(s.text[start:s.at]).unescape()
		}
		s.skipSpace()
		if !s.accept(':') {
			return nil, s.syntaxError()
		}
		value, err := s.value(depth, members[len(members):])
		if err != nil {
			return nil, err
		}
		members = append(members, Member{name, value})
		nameBits |= bitOf(name)
	}
	if err != nil || bits.OnesCount64(nameBits) == len(members) {
		return members, err
	}
	if name, found := members.repeatedName(); found {
		return members, fmt.Errorf("JSON member %.40q is repeated", name)
	}
	return members, nil
}

// bitOf is a cheap hash. Its factors keep the usual members of tokens, proofs and keys apart.
func bitOf(name string) uint64 {
	if name == "" {
		return 1
	}
	return 1 << ((name[0] + name[len(name)-1]*2 + byte(len(name))) % 64)
}

// repeatedName finds a name that occurs twice. For a small object, comparing all pairs is faster than a map.
func (o Object) repeatedName() (string, bool) {
	if len(o) <= 2*usualMembers {
		for i := range o {
			if o[:i].Get(o[i].Name).Present() {
				return o[i].Name, true
			}
		}
		return "", false
	}
	seen := make(map[string]bool, len(o))
	for _, member := range o {
		if seen[member.Name] {
			return member.Name, true
		}
		seen[member.Name] = true
	}
	return "", false
}

// scalar reads a number or a literal.
func (s *scanner) scalar() bool {
	if s.peek() <= '9' {
		return s.number()
	}
	for _, literal := range [...]string{"true", "false", "null"} {
		if strings.HasPrefix(s.text[s.at:], literal) {
			s.at += len(literal)
			return true
		}
	}
	return false
}

func (s *scanner) quoted() bool {
	if !s.accept('"') {
		return false
	}
	s.escaped = false
	for {
		s.at += plainLength(s.text[s.at:])
		c := s.peek()
		if c < ' ' {
			return false
		}
		s.at++
		if c == '"' {
			return true
		}
		s.escaped = true
		if !s.escape() {
			return false
		}
	}
}

// plainLength counts the bytes before the first quote, backslash or control character.
//
// It looks at eight bytes at a time. Subtracting n from a byte below n sets a top bit that the byte did not have, and
// XOR first turns the byte that is sought into zero. The borrow can mark later bytes wrongly, but never earlier ones.
func plainLength(text string) (length int) {
	const each = 0x0101010101010101
	for ; len(text)-length >= 8; length += 8 {
		word := binary.LittleEndian.Uint64([]byte(text[length : length+8]))
		quotes := (word ^ '"'*each) - each
		backslashes := (word ^ '\\'*each) - each
		controls := word - ' '*each
		if found := (quotes | backslashes | controls) &^ word & (0x80 * each); found != 0 {
			return length + bits.TrailingZeros64(found)/8
		}
	}
	for length < len(text) && text[length] >= ' ' && text[length] != '"' && text[length] != '\\' {
		length++
	}
	return length
}

// escape reads what follows a backslash. It refuses half of a surrogate pair, since all halves decode to U+FFFD.
func (s *scanner) escape() bool {
	if !s.accept('u') {
		return s.acceptOneOf(`"\/bfnrt`)
	}
	first, ok := s.codeUnit()
	if !ok || !utf16.IsSurrogate(first) {
		return ok
	}
	if !s.accept('\\') || !s.accept('u') {
		return false
	}
	second, ok := s.codeUnit()
	return ok && utf16.DecodeRune(first, second) != utf8.RuneError
}

func (s *scanner) codeUnit() (rune, bool) {
	digits := s.text[s.at:min(s.at+4, len(s.text))]
	unit, err := strconv.ParseUint(digits, 16, 16)
	s.at += len(digits)
	return rune(unit), err == nil && len(digits) == 4
}

func (s *scanner) acceptOneOf(set string) bool {
	return strings.IndexByte(set, s.peek()) >= 0 && s.accept(s.peek())
}

// number follows RFC 8259 §6.
func (s *scanner) number() bool {
	s.accept('-')
	if !s.accept('0') && !s.digits() {
		return false
	}
	if s.accept('.') && !s.digits() {
		return false
	}
	if s.accept('e') || s.accept('E') {
		s.acceptOneOf("+-")
		return s.digits()
	}
	return true
}

func (s *scanner) digits() bool {
	start, at := s.at, s.at
	for at < len(s.text) && '0' <= s.text[at] && s.text[at] <= '9' {
		at++
	}
	s.at = at
	return at > start
}
