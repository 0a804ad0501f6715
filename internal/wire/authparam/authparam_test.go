package authparam

import (
	"fmt"
	"testing"
)

// The first is the example of RFC 7235 §4.1.
func TestParse(t *testing.T) {
	for _, c := range []struct{ header, want string }{
		{
			`Newauth realm="apps", type=1, title="Login to \"apps\"", Basic realm="simple"`,
			`[{newauth map[realm:apps title:Login to "apps" type:1]} {basic map[realm:simple]}]`,
		},
		{`Bearer, DPoP ALGS = "a, b"`, `[{bearer map[]} {dpop map[algs:a, b]}]`},
	} {
		t.Run(c.header, func(t *testing.T) {
			if got, err := Parse(c.header); err != nil || fmt.Sprint(got) != c.want {
				t.Errorf("got %v, %v", got, err)
			}
		})
	}
	for _, header := range []string{`a="b"`, `S a="b`, `S a="b\`, `S a=b, A=c`, `S a="b" c="d"`, `S "a"`} {
		if _, err := Parse(header); err == nil {
			t.Errorf("%s was accepted", header)
		}
	}
}
