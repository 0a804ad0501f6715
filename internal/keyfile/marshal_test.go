package keyfile

import (
	"bytes"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

var signatureAlgorithms = []core.Algorithm{core.ES256, core.ES384, core.Ed25519, core.RS256}

// canWrite reports whether a format can hold the private or the public form of key.
func canWrite(key *core.Key, format string, private bool) bool {
	switch {
	case key.IsSecret():
		return private && slices.Contains([]string{"jwk", "jwks", "cose"}, format)
	case format == "sec1":
		return private && strings.HasPrefix(string(key.Algorithm()), "ES")
	case format == "pkcs1":
		return key.Algorithm() == core.RS256
	}
	return true
}

func TestEveryFormatIsReadBack(t *testing.T) {
	for _, algorithm := range append(signatureAlgorithms, core.HS256, core.AESCCM) {
		key := kit.Key("k1", algorithm)
		for _, format := range Formats {
			for _, private := range []bool{false, true} {
				t.Run(fmt.Sprintf("%s as %s, private %t", algorithm, format, private), func(t *testing.T) {
					data, err := Marshal(key, format, private)
					if (err == nil) != canWrite(key, format, private) {
						t.Fatalf("got %v", err)
					}
					if err != nil {
						return
					}
					parsed, err := Parse(data)
					if err != nil || !parsed.Equal(key) || (parsed.Signer() != nil || parsed.IsSecret()) != private {
						t.Errorf("got %v, %v", parsed, err)
					}
				})
			}
		}
	}
}

func TestKeysAgreeWithOpenSSH(t *testing.T) {
	keygen := kit.Program(t, "ssh-keygen", "Debian's openssh-client")
	generate := func(args string, passphrase string) string {
		path := filepath.Join(t.TempDir(), "key")
		all := append(strings.Fields(args), "-q", "-a", "1", "-N", passphrase, "-f", path)
		kit.Check(exec.Command(keygen, all...).Run())
		return path
	}
	for _, args := range []string{"-t ecdsa -b 256", "-t ecdsa -b 384", "-t ed25519", "-t rsa -b 2048"} {
		path := generate(args, "")
		private, public := kit.Must(Read(path)), kit.Must(Read(path+".pub"))
		privateFile := kit.File(t, kit.Must(Marshal(private, "openssh", true)))
		derived := kit.Must(exec.Command(keygen, "-y", "-f", privateFile).Output())
		written := kit.Must(Marshal(public, "openssh", false))
		samePublicKey := bytes.Equal(bytes.Fields(derived)[1], bytes.Fields(written)[1])
		if private.Signer() == nil || !private.Equal(public) || !samePublicKey {
			t.Errorf("%s: ssh-keygen derives %s", args, derived)
		}
	}
	_, err := Read(generate("-t ed25519", "a passphrase"))
	kit.WantError(t, err, "is encrypted")
	_, err = Read(generate("-t ecdsa -b 521", "") + ".pub")
	kit.WantError(t, err, "is none of")
}
