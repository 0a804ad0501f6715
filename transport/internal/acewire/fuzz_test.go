package acewire

import (
	"testing"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
)

func FuzzMessages(f *testing.F) {
	for _, seed := range []string{
		"a2 05 6465646765 09 6472656164",
		"a3 1821 02 1826 f6 04 a1 03 4101",
		"a1 09 47 8182622f6101",
		"a3 01 4101 1828 4102 182b 4103",
		"a1 08 a1 01 a2 01 04 02 4101",
		"a1 04 a1 01 a3 01 01 20 06 21 5820 d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a",
	} {
		f.Add(kit.Hex(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _, err := ParseTokenRequest(data)
		if err != nil && core.AsError(err).Code == core.ServerError {
			t.Errorf("a client's fault counts as the server's: %v", err)
		}
		_, uploadErr := ace.ParseUpload(data)
		_, identityErr := ace.ParseKeyIdentity(data)
		isMap := strictcbor.Value(data).IsMap() // any other upload is the token itself
		isBad := strictcbor.Value(data).Check() != nil && len(data) > 0
		wasAccepted := err == nil || uploadErr == nil && isMap || identityErr == nil
		if isBad && wasAccepted {
			t.Error("bad CBOR was taken")
		}
	})
}
