package authparam

import (
	"fmt"
	"testing"
)

// The first is the example of RFC 7235 §4.1.
func TestParse(t *testing.T) {
	for header, want := range map[string]string{
		`Newauth realm="apps", type=1, title="Login to \"apps\"", Basic realm="simple"`: `[{newauth map[realm:apps title:Login to "apps" type:1]} {basic map[realm:simple]}]`,
		`Bearer, DPoP ALGS = "a, b"`: `[{bearer map[]} {dpop map[algs:a, b]}]`,
	} {
		if got, err := Parse(header); err != nil || fmt.Sprint(got) != want {
			t.Errorf("%s: got %v, %v", header, got, err)
		}
	}
	for _, header := range []string{`a="b"`, `S a="b`, `S a="b\`, `S a=b, A=c`, `S a="b" c="d"`, `S "a"`} {
		if _, err := Parse(header); err == nil {
			t.Errorf("%s was accepted", header)
		}
	}
}
