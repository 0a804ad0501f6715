// Package strictjson reads the JSON of tokens and proofs.
//
// Unlike encoding/json it refuses repeated member names and invalid UTF-8,
// matches names exactly and bounds nesting, so that no two readers can
// disagree about what a signed text says.
package strictjson

import (
	"errors"
	"fmt"
	"slices"
	"strings"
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
		if o[i].Name == name {
			return o[i].Value
		}
	}
	return ""
}

// Parse reads a text that is one JSON object.
func Parse(text string) (Object, error) {
	if !utf8.ValidString(text) {
		return nil, errors.New("JSON is not valid UTF-8")
	}
	s := scanner{text: text}
	if s.skipSpace() != '{' {
		return nil, errors.New("not a JSON object")
	}
	object, err := s.object(1)
	if err != nil {
		return nil, err
	}
	if s.skipSpace(); s.at < len(text) {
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
		_, err = s.object(depth + 1)
	case '[':
		_, err = s.array(depth + 1)
	default:
		if !s.scalar() {
			err = s.syntaxError()
		}
	}
	return Value(s.text[start:s.at]), err
}

// list reads the items between the opening bracket at hand and closing.
func (s *scanner) list(depth int, closing byte, item func() error) error {
	if depth > MaxNesting {
		return fmt.Errorf("JSON nests deeper than %d levels", MaxNesting)
	}
	s.at++
	if s.skipSpace(); s.accept(closing) {
		return nil
	}
	for {
		if err := item(); err != nil {
			return err
		}
		if s.skipSpace(); s.accept(closing) {
			return nil
		}
		if !s.accept(',') {
			return s.syntaxError()
		}
	}
}

func (s *scanner) array(depth int) (values []Value, err error) {
	err = s.list(depth, ']', func() error {
		value, err := s.value(depth)
		values = append(values, value)
		return err
	})
	return values, err
}

func (s *scanner) object(depth int) (Object, error) {
	var members Object
	err := s.list(depth, '}', func() error {
		s.skipSpace()
		start := s.at
		if !s.quoted() {
			return s.syntaxError()
		}
		name, _ := Value(s.text[start:s.at]).Text()
		if s.skipSpace(); !s.accept(':') {
			return s.syntaxError()
		}
		value, err := s.value(depth)
		if members == nil {
			members = make(Object, 0, 8)
		}
		members = append(members, Member{name, value})
		return err
	})
	if err != nil {
		return nil, err
	}
	return members, members.checkUnique()
}

func (o Object) checkUnique() error {
	names := make([]string, 0, 16)
	for _, member := range o {
		names = append(names, member.Name)
	}
	slices.Sort(names)
	for i := 1; i < len(names); i++ {
		if names[i] == names[i-1] {
			return fmt.Errorf("JSON member %.40q is repeated", names[i])
		}
	}
	return nil
}

func (s *scanner) scalar() bool {
	if s.peek() == '"' {
		return s.quoted()
	}
	for _, literal := range [...]string{"true", "false", "null"} {
		if strings.HasPrefix(s.text[s.at:], literal) {
			s.at += len(literal)
			return true
		}
	}
	return s.number()
}

func (s *scanner) quoted() bool {
	if !s.accept('"') {
		return false
	}
	for {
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

func (s *scanner) escape() bool {
	if !s.accept('u') {
		return s.acceptOneOf(`"\/bfnrt`)
	}
	for range 4 {
		if !s.acceptOneOf("0123456789abcdefABCDEF") {
			return false
		}
	}
	return true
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
