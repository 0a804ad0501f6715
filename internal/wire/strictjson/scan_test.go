package strictjson

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"
)

func nested(levels int) string {
	return `{"a":` + strings.Repeat("[", levels-1) + strings.Repeat("]", levels-1) + "}"
}

func TestRefusals(t *testing.T) {
	for text, want := range map[string]string{
		`{"a":1,"a":2}`:         "repeated",
		`{"a":1,"\u0061":2}`:    "repeated",
		`{"b":[{"a":1,"a":2}]}`: "repeated",
		"{\"a\":\"\xff\"}":      "UTF-8",
		nested(MaxNesting + 1):  "deeper than 16",
		`[]`:                    "not a JSON object",
		``:                      "not a JSON object",
		`{}x`:                   "malformed",
		"{}\x00":                "malformed",
		`{"a":01}`:              "malformed",
		`{"a":1.}`:              "malformed",
		`{"a":1,}`:              "malformed",
		`{"a":"\x"}`:            "malformed",
		`{"a":"\u12"}`:          "malformed",
		`{"a":"`:                "malformed",
		`{"\ud800":1}`:          "malformed",
		`{"a" 1}`:               "malformed",
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want an error with %q", text, err, want)
		}
	}
}

func TestNamesMatchExactly(t *testing.T) {
	object, err := Parse(`{"EXP":1}`)
	if err != nil || object.Get("exp").Present() || !object.Get("EXP").Present() {
		t.Errorf("got %v, %v", object, err)
	}
}

// Strings are scanned eight bytes at a time, so each byte is tried in each place, beside each kind of neighbour.
func TestEveryByteInEveryPlaceOfAString(t *testing.T) {
	for _, filler := range []string{" ", "#", "]", "é"} {
		for place := range 18 {
			for c := range 256 {
				text := `{"a":"` + strings.Repeat(filler, place) + string([]byte{byte(c)}) + filler + `bcdefgh"}`
				_, err := Parse(text)
				if want := json.Valid([]byte(text)) && utf8.ValidString(text); (err == nil) != want {
					t.Fatalf("%q: %v", text, err)
				}
			}
		}
	}
}

// Names are compared only if their hashes collide. Nested objects share their memory with the outer one.
func TestRepeatedNamesAreFoundAtEveryDepth(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	var object func(depth int) (text string, repeats bool)
	object = func(depth int) (_ string, repeats bool) {
		var members []string
		seen := map[string]bool{}
		for range rng.IntN(40 >> (2 * depth)) {
			name, value := strconv.FormatInt(rng.Int64N(300>>depth), 5), "1"
			repeats = repeats || seen[name]
			seen[name] = true
			if rng.IntN(4) == 0 {
				name = fmt.Sprintf(`\u%04x%s`, name[0], name[1:])
			}
			if depth < 2 && rng.IntN(8) == 0 {
				inner, innerRepeats := object(depth + 1)
				value, repeats = "["+inner+"]", repeats || innerRepeats
			}
			members = append(members, `"`+name+`":`+value)
		}
		return "{" + strings.Join(members, ",") + "}", repeats
	}
	for range 3000 {
		text, repeats := object(0)
		parsed, err := Parse(text)
		if (err != nil) != repeats {
			t.Fatalf("%s: %v", text, err)
		}
		var want map[string]json.RawMessage
		if err := json.Unmarshal([]byte(text), &want); err != nil {
			t.Fatal(err)
		}
		for _, member := range parsed {
			if string(member.Value) != string(want[member.Name]) {
				t.Fatalf("%s: %s is %s", text, member.Name, member.Value)
			}
		}
	}
}

// generic rebuilds a value in the form that encoding/json gives it.
func generic(v Value) any {
	if text, ok := v.Text(); ok {
		return text
	}
	if number, ok := v.Number(); ok {
		return number
	}
	if object, ok := v.Object(); ok {
		members := map[string]any{}
		for _, member := range object {
			members[member.Name] = generic(member.Value)
		}
		return members
	}
	if array, ok := v.Array(); ok {
		items := []any{}
		for _, item := range array {
			items = append(items, generic(item))
		}
		return items
	}
	if v == "null" {
		return nil
	}
	return v == "true"
}

func FuzzAgreesWithEncodingJSON(f *testing.F) {
	f.Add(` { "a" : [1, -0.5e+3, true, false, null, {}], "\ud83d\ude00\n" : "é\"" } `)
	f.Add(nested(MaxNesting))
	surrogate := regexp.MustCompile(`(?i)\\ud[89a-f]`) // encoding/json takes half a pair
	f.Fuzz(func(t *testing.T, text string) {
		_, err := Parse(text)
		if err != nil {
			isSyntaxError := strings.Contains(err.Error(), "is malformed at")
			if isSyntaxError && json.Valid([]byte(text)) && !surrogate.MatchString(text) {
				t.Fatalf("valid JSON was refused: %v", err)
			}
			return
		}
		if !json.Valid([]byte(text)) {
			t.Fatal("invalid JSON was accepted")
		}
		var want any
		if json.Unmarshal([]byte(text), &want) != nil {
			return // a number beyond float64
		}
		if got := generic(Value(strings.TrimSpace(text))); !reflect.DeepEqual(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
	})
}

func TestDeepestNestingIsAccepted(t *testing.T) {
	if _, err := Parse(nested(MaxNesting)); err != nil {
		t.Error(err)
	}
}
