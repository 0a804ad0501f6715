package strictcbor

import (
	"fmt"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"
)

type sample struct {
	One  Value `cbor:"1,keyasint"`
	Name Value `cbor:"name"`
}

func TestMapRefusals(t *testing.T) {
	for name, data := range map[string]string{
		"repeated key":         "\xa2\x01\x01\x01\x02",
		"repeated, respelled":  "\xa2\x01\x01\x18\x01\x02",
		"repeated unknown key": "\xa2\x09\x01\x09\x02",
		"trailing bytes":       "\xa0\x00",
		"truncated":            "\xa1\x01",
		"null":                 "\xf6",
		"tagged":               "\xc6\xa0",
		"empty":                "",
		"too deep":             "\xa1\x01" + strings.Repeat("\x81", MaxNesting) + "\x00",
	} {
		if _, err := Map[sample](Value(data)); err == nil {
			t.Errorf("%s was accepted", name)
		}
	}
	if _, err := Map[sample](Value("\xa1\x01" + strings.Repeat("\x81", MaxNesting-1) + "\x00")); err != nil {
		t.Errorf("the deepest allowed nesting: %v", err)
	}
}

func TestKeysMatchExactly(t *testing.T) {
	fields, err := Map[sample](Value("\xa2\x611\x01\x64NAME\x01"))
	if err != nil || fields.One.Present() || fields.Name.Present() {
		t.Errorf("got %+v, %v", fields, err)
	}
}

func TestNullIsNotTakenForAbsent(t *testing.T) {
	fields, err := Map[sample](Value("\xa1\x01\xf6"))
	if err != nil || !fields.One.IsNull() {
		t.Fatalf("got %+v, %v", fields, err)
	}
	var reader Reader
	if reader.Text("name", fields.Name); reader.Err != nil {
		t.Errorf("an absent field: %v", reader.Err)
	}
	if reader.Number("one", fields.One); reader.Err == nil {
		t.Error("null was read as a number")
	}
}

func TestAppendBytesAgreesWithMarshal(t *testing.T) {
	for _, size := range []int{0, 23, 24, 255, 256, 65535, 65536} {
		content := []byte(strings.Repeat("a", size))
		want, err := Marshal(content)
		if got := AppendBytes(nil, content); err != nil || string(got) != string(want) {
			t.Errorf("%d bytes: got %.5x, want %.5x, %v", size, got, want, err)
		}
	}
}

func FuzzAccessorsAgreeWithTheDecoder(f *testing.F) {
	for _, seed := range []string{
		"\x17", "\x38\xff", "\x1b\x80\x00\x00\x00\x00\x00\x00\x00", "\x01\x00",
		"\x62\xc3\xa9", "\x61\xff", "\x58\x01a", "\x5f\x41a\xff", "\xd8\x3d\xd2\x80",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		v := Value(data)
		tag, isTag := decodeIf[cbor.RawTag](v, v.is(majorTag))
		ours := fmt.Sprint(v.Text()) + fmt.Sprint(v.Bytes()) + fmt.Sprint(v.Tag())
		theirs := fmt.Sprint(decodeIf[string](v, v.is(majorText))) + fmt.Sprint(decodeIf[[]byte](v, v.is(majorBytes)))
		theirs += fmt.Sprintf("%d %v %t", tag.Number, []byte(tag.Content), isTag)
		whole, isInt := v.Int()
		want, wantInt := decodeIf[int64](v, v.is(majorUnsigned) || v.is(majorNegative))
		if ours != theirs || isInt != wantInt || whole != want {
			t.Errorf("got %s and %d, want %s and %d", ours, whole, theirs, want)
		}
	})
}
