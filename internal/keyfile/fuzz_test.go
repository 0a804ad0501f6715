package keyfile

import (
	"slices"
	"testing"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

func FuzzKeyFiles(f *testing.F) {
	for _, algorithm := range []core.Algorithm{core.ES256, core.Ed25519} {
		for i, format := range slices.Concat(Formats, Formats) {
			if data, err := Marshal(kit.Key("k", algorithm), format, i < len(Formats)); err == nil {
				f.Add(data)
			}
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		keys, _ := ParseAll(data)
		for _, key := range keys {
			if signature, err := key.Sign(data); err == nil && !key.Verify(data, signature) {
				t.Errorf("%v does not verify its own signature", key)
			}
		}
	})
}
