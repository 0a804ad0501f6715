package jwt

import (
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/internal/wire/strictjson"
	"github.com/edgeauth/edgeauth/tokens/internal/codec"
)

// fields reads typed members of a JSON object and keeps the first error, so
// that a caller checks only once. An absent member reads as its zero value.
type fields struct {
	object strictjson.Object
	err    error
}

func (f *fields) fail(err error) {
	if f.err == nil {
		f.err = err
	}
}

func (f *fields) has(name string) bool { return f.object.Get(name).Present() }

func (f *fields) require(names ...string) {
	for _, name := range names {
		f.requireValue(name, f.object.Get(name))
	}
}

func (f *fields) text(name string) string    { return f.asText(name, f.object.Get(name)) }
func (f *fields) texts(name string) []string { return f.asTexts(name, f.object.Get(name)) }
func (f *fields) date(name string) time.Time { return f.asDate(name, f.object.Get(name)) }

func (f *fields) nested(name string) strictjson.Object {
	value := f.object.Get(name)
	f.checkObject(name, value)
	object, _ := value.Object()
	return object
}

func (f *fields) bytes(name string) []byte { return f.appendBytes(nil, name, f.object.Get(name)) }

// The methods below take a value that the caller has already found. They need its name only for an error.

func (f *fields) requireValue(name string, value strictjson.Value) {
	if !value.Present() || value == `""` {
		f.fail(fmt.Errorf("%s is missing", name))
	}
}

func (f *fields) checkObject(name string, value strictjson.Value) {
	if value.Present() && value[0] != '{' {
		f.fail(fmt.Errorf("%s must be an object", name))
	}
}

// appendBytes decodes base64url, and adds it to buffer.
func (f *fields) appendBytes(buffer []byte, name string, value strictjson.Value) []byte {
	decoded, err := b64.Append(buffer, []byte(f.asText(name, value)))
	if err != nil {
		f.fail(fmt.Errorf("%s is %w", name, err))
	}
	return decoded
}

func (f *fields) asText(name string, value strictjson.Value) string {
	text, ok := value.Text()
	if value.Present() && !ok {
		f.fail(fmt.Errorf("%s must be a string", name))
	}
	return text
}

// asTexts reads a string or an array of them.
func (f *fields) asTexts(name string, value strictjson.Value) []string {
	if text, ok := value.Text(); ok {
		return []string{text}
	}
	items, isArray := value.Array()
	if !isArray && value.Present() {
		items = []strictjson.Value{value}
	}
	var texts []string
	for _, item := range items {
		text, ok := item.Text()
		if !ok {
			f.fail(fmt.Errorf("%s must be a string or an array of strings", name))
		}
		texts = append(texts, text)
	}
	return texts
}

// asScopeText reads scope tokens with spaces between them, or an array of them as some issuers write it. An item
// with a space is refused: its issuer may mean one permission, and it would be read as two.
func (f *fields) asScopeText(name string, value strictjson.Value) string {
	if text, isText := value.Text(); isText {
		return text
	}
	items := f.asTexts(name, value)
	if slices.ContainsFunc(items, func(item string) bool { return strings.ContainsFunc(item, unicode.IsSpace) }) {
		f.fail(fmt.Errorf("an item of the array %s has a space", name))
	}
	return strings.Join(items, " ")
}

func (f *fields) asDate(name string, value strictjson.Value) time.Time {
	if !value.Present() {
		return time.Time{}
	}
	seconds, ok := value.Number()
	if !ok {
		f.fail(fmt.Errorf("%s must be a number of seconds, without quotes", name))
	}
	date, err := codec.Date(name, seconds)
	f.fail(err)
	return date
}
