package authparam

import (
	"maps"
	"slices"
	"strings"
	"testing"
)

func FuzzHeadersReadTheSameWhenWrittenAgain(f *testing.F) {
	f.Add(`DPoP algs="ES256 EdDSA", error=invalid_token, Jpop nonce="a\"b", Bearer`)
	f.Add(`Jpop at="a.b.c", s=d`)
	f.Fuzz(func(t *testing.T, header string) {
		schemes, err := Parse(header)
		if err != nil {
			return
		}
		var parts []string
		for _, scheme := range schemes {
			var parameters []string
			for name, value := range scheme.Parameters {
				parameters = append(parameters, name+`="`+strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(value)+`"`)
			}
			parts = append(parts, scheme.Name+" "+strings.Join(parameters, ", "))
		}
		again, err := Parse(strings.Join(parts, ", "))
		isSame := func(a, b Scheme) bool { return a.Name == b.Name && maps.Equal(a.Parameters, b.Parameters) }
		if err != nil || !slices.EqualFunc(again, schemes, isSame) {
			t.Errorf("got %v, then %v, %v", schemes, again, err)
		}
	})
}
