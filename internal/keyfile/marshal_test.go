package keyfile

import (
	"bytes"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

var signatureAlgorithms = []core.Algorithm{core.ES256, core.ES384, core.Ed25519, core.RS256}

func TestEveryFormatIsReadBack(t *testing.T) {
	for _, algorithm := range append(signatureAlgorithms, core.HS256, core.AESCCM) {
		key := kit.Key("k1", algorithm)
		for _, format := range Formats {
			for _, private := range []bool{false, true} {
				possible := map[string]bool{"sec1": private && strings.HasPrefix(string(algorithm), "ES"), "pkcs1": algorithm == core.RS256}
				can, special := possible[format]
				if can = can || !special; key.IsSecret() {
					can = private && slices.Contains([]string{"jwk", "jwks", "cose"}, format)
				}
				data, err := Marshal(key, format, private)
				if (err == nil) != can {
					t.Errorf("%s as %s, private %t: %v", algorithm, format, private, err)
				} else if parsed, err := Parse(data); can && (err != nil || !parsed.Equal(key) || (parsed.Signer() != nil || parsed.IsSecret()) != private) {
					t.Errorf("%s as %s, private %t: got %v, %v", algorithm, format, private, parsed, err)
				}
			}
		}
	}
}

func TestKeysAgreeWithOpenSSH(t *testing.T) {
	keygen := kit.Program(t, "ssh-keygen", "Debian's openssh-client")
	generate := func(args string, passphrase string) string {
		path := filepath.Join(t.TempDir(), "key")
		kit.Check(exec.Command(keygen, append(strings.Fields(args), "-q", "-a", "1", "-N", passphrase, "-f", path)...).Run())
		return path
	}
	for _, args := range []string{"-t ecdsa -b 256", "-t ecdsa -b 384", "-t ed25519", "-t rsa -b 2048"} {
		path := generate(args, "")
		private, public := kit.Must(Read(path)), kit.Must(Read(path+".pub"))
		derived := kit.Must(exec.Command(keygen, "-y", "-f", kit.File(t, kit.Must(Marshal(private, "openssh", true)))).Output())
		if private.Signer() == nil || !private.Equal(public) || !bytes.Equal(bytes.Fields(derived)[1], bytes.Fields(kit.Must(Marshal(public, "openssh", false)))[1]) {
			t.Errorf("%s: ssh-keygen derives %s", args, derived)
		}
	}
	_, err := Read(generate("-t ed25519", "a passphrase"))
	kit.WantError(t, err, "is encrypted")
	_, err = Read(generate("-t ecdsa -b 521", "") + ".pub")
	kit.WantError(t, err, "is none of")
}
