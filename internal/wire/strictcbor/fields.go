package strictcbor

import "fmt"

// A Reader takes typed values from a map's fields and keeps the first error,
// so that a caller checks once. An absent field reads as its zero value.
type Reader struct {
	Err error
}

// Fail records err unless there is an earlier error.
func (r *Reader) Fail(err error) {
	if r.Err == nil {
		r.Err = err
	}
}

func (r *Reader) expect(ok bool, name string, v Value, kind string) {
	if v.Present() && !ok {
		r.Fail(fmt.Errorf("%s must be %s", name, kind))
	}
}

// Text reads a text string.
func (r *Reader) Text(name string, v Value) string {
	text, ok := v.Text()
	r.expect(ok, name, v, "a text string")
	return text
}

// Bytes reads a byte string.
func (r *Reader) Bytes(name string, v Value) []byte {
	b, ok := v.Bytes()
	r.expect(ok, name, v, "a byte string")
	return b
}

// SharedBytes reads a byte string, whose memory it may share with v.
func (r *Reader) SharedBytes(name string, v Value) []byte {
	b, ok := v.SharedBytes()
	r.expect(ok, name, v, "a byte string")
	return b
}

// Name reads a byte string or a text string.
func (r *Reader) Name(name string, v Value) string {
	text, ok := v.Name()
	r.expect(ok, name, v, "a byte string")
	return text
}

// Int reads an integer.
func (r *Reader) Int(name string, v Value) int64 {
	n, ok := v.Int()
	r.expect(ok, name, v, "an integer")
	return n
}

// Number reads an integer or a float.
func (r *Reader) Number(name string, v Value) float64 {
	n, ok := v.Number()
	r.expect(ok, name, v, "a number")
	return n
}
