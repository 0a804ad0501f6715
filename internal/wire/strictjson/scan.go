// Package strictjson reads the JSON of tokens and proofs.
//
// Unlike encoding/json it refuses repeated member names and invalid UTF-8,
// matches names exactly and bounds nesting, so that no two readers can
// disagree about what a signed text says.
package strictjson

import (
	"errors"
	"fmt"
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
		switch next = s.peek(); next {
		case ' ', '\t', '\n', '\r':
			s.at++
		default:
			return next
		}
	}
}

func (s *scanner) accept(c byte) bool {
	if s.peek() != c {
		return false
	}
	s.at++
	return true
}

func (s *scanner) value(depth int) (Value, error) {
	first := s.skipSpace()
	start := s.at
	var err error
	switch first {
	case '{':
		err = s.skipObject(depth + 1)
	case '[':
		_, err = s.array(depth + 1)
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
	s.skipSpace()
	if s.accept(',') {
		return true, nil
	}
	if !s.accept(closing) {
		return false, s.syntaxError()
	}
	return false, nil
}

func (s *scanner) array(depth int) (values []Value, _ error) {
	more, err := s.open(depth, ']')
	for ; more; more, err = s.next(']') {
		value, err := s.value(depth)
		if err != nil {
			return nil, err
		}
		values = append(values, value)
	}
	return values, err
}

func (s *scanner) skipObject(depth int) error {
	_, err := s.object(depth, make(Object, 0, 4))
	return err
}

func (s *scanner) object(depth int, members Object) (Object, error) {
	more, err := s.open(depth, '}')
	for ; more; more, err = s.next('}') {
		s.skipSpace()
		start := s.at
		if !s.quoted() {
			return nil, s.syntaxError()
		}
		name, _ := Value(s.text[start:s.at]).Text()
		s.skipSpace()
		if !s.accept(':') {
			return nil, s.syntaxError()
		}
		value, err := s.value(depth)
		if err != nil {
			return nil, err
		}
		members = append(members, Member{name, value})
	}
	if err != nil {
		return members, err
	}
	if name, found := members.repeatedName(); found {
		return members, fmt.Errorf("JSON member %.40q is repeated", name)
	}
	return members, nil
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

func (s *scanner) scalar() bool {
	if s.peek() == '"' {
		return s.quoted()
	}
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
	for {
		at, text := s.at, s.text
		for at < len(text) && text[at] > '"' && text[at] != '\\' {
			at++
		}
		s.at = at
		c := s.peek()
		if c < ' ' {
			return false
		}
		s.at++
		if c == '"' {
			return true
		}
		if c == '\\' && !s.escape() {
			return false
		}
	}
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
	if s.acceptOneOf("eE") {
		s.acceptOneOf("+-")
		return s.digits()
	}
	return true
}

func (s *scanner) digits() bool {
	start := s.at
	for c := s.peek(); '0' <= c && c <= '9'; c = s.peek() {
		s.at++
	}
	return s.at > start
}
