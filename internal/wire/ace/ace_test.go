package ace

import (
	"bytes"
	"testing"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
)

func TestExamplesOfTheRFCs(t *testing.T) {
	nonce1, nonce2 := kit.Hex("018a278f7faab55a"), kit.Hex("25a8991cd700ac01")
	upload := kit.Must(ParseUpload(kit.Hex("a3 01 49 8343a1010aa2044c53 1828 48 018a278f7faab55a 182b 42 1645")))
	request := kit.Must(ParseTokenRequest(kit.Hex("a1 05 6f 736d6f6b6553656e736f7231383037")))
	hints := Refusal{
		AS:          "coaps://as.example.com/token",
		Audience:    "coaps://rs.example.com",
		Scope:       []byte("\x66rTempC"),
		ClientNonce: kit.Hex("e0a156bb3f"),
	}
	refusal := Refusal{Error: Errors.Number("invalid_request")}
	uploadFields := bytes.Join([][]byte{upload.Token, upload.Nonce, upload.RecipientID}, nil)
	receipt := UploadReceipt{nonce2, []byte{0, 0}}
	for name, c := range map[string]struct {
		got  []byte
		want string
	}{
		"RFC 9200, Figure 3": {kit.Must(strictcbor.Marshal(hints)), `
			a4 01 781c 636f6170733a2f2f61732e6578616d706c652e636f6d2f746f6b656e
			05 76 636f6170733a2f2f72732e6578616d706c652e636f6d 09 66 7254656d7043 1827 45 e0a156bb3f`},
		"RFC 9202, Figure 5":  {[]byte(request.Audience), "736d6f6b6553656e736f7231383037"},
		"RFC 9202, Figure 8":  {kit.Must(strictcbor.Marshal(refusal)), "a1 181e 01"},
		"RFC 9203, Figure 11": {uploadFields, "8343a1010aa2044c53 018a278f7faab55a 1645"},
		"RFC 9203, Figure 12": {kit.Must(strictcbor.Marshal(receipt)), "a2 182a 48 25a8991cd700ac01 182c 42 0000"},
		"RFC 9203, Figure 13": {
			kit.Must(MasterSalt(string(kit.Hex("f9af838368e353e78888e1426bd94e6f")), nonce1, nonce2)),
			"50 f9af838368e353e78888e1426bd94e6f 48 018a278f7faab55a 48 25a8991cd700ac01",
		},
	} {
		t.Run(name, func(t *testing.T) {
			if !bytes.Equal(c.got, kit.Hex(c.want)) {
				t.Errorf("got %x", c.got)
			}
		})
	}
}

func TestEveryProfileHasANumber(t *testing.T) {
	for _, profile := range core.Profiles() {
		if Profiles.Number(string(profile)) == 0 {
			t.Errorf("the registry Profiles lacks %s", profile)
		}
	}
}
