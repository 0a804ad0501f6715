package keyfile

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"encoding/pem"
	"errors"
	"fmt"
	"net/url"
	"slices"

	"golang.org/x/crypto/ssh"

	"github.com/edgeauth/edgeauth/core"
)

const openSSHBlock = "OPENSSH PRIVATE KEY"

var (
	// sshKeyPattern finds what looks like a public key anywhere in a line, and captures its type.
	sshKeyPattern = lazyPattern(`\b((?:sk-|ssh-|ecdsa-sha2-)\S+)\s+AAAA`)
	// sshTypes leaves out certificates and the keys of security keys, whose signatures have another form.
	sshTypes = []string{ssh.KeyAlgoECDSA256, ssh.KeyAlgoECDSA384, ssh.KeyAlgoED25519, ssh.KeyAlgoRSA}
)

func checkSSHType(name string) error {
	if !slices.Contains(sshTypes, name) {
		return fmt.Errorf("an OpenSSH key of type %.40q is none of P-256, P-384, Ed25519 and RSA", name)
	}
	return nil
}

// parseSSHPublic reads the one key of a .pub, authorized_keys or known_hosts file.
func parseSSHPublic(text []byte) (*core.Key, error) {
	found := sshKeyPattern().FindAllSubmatch(text, 2)
	if len(found) > 1 {
		return nil, errors.New("it holds several OpenSSH keys; give a file with one")
	}
	if bytes.Contains(text, []byte("@revoked")) {
		return nil, errors.New("the OpenSSH key is marked as revoked")
	}
	if err := checkSSHType(string(found[0][1])); err != nil {
		return nil, err
	}
	public, _, _, _, err := ssh.ParseAuthorizedKey(text)
	if err != nil {
		return nil, errors.New("the OpenSSH key is malformed, was cut off, or has other text than options before it")
	}
	plain, isPlain := public.(ssh.CryptoPublicKey)
	if !isPlain || public.Type() != string(found[0][1]) {
		return nil, errors.New("the OpenSSH key is malformed")
	}
	return core.NewPublicKey("", "", plain.CryptoPublicKey())
}

func parseSSHPrivate(block *pem.Block) (*core.Key, error) {
	private, err := ssh.ParseRawPrivateKey(pem.EncodeToMemory(block))
	if _, isEncrypted := errors.AsType[*ssh.PassphraseMissingError](err); isEncrypted {
		return nil, errors.New("the key is encrypted; give its .pub file, or remove the passphrase from a copy " +
			"with: ssh-keygen -p -N '' -f COPY")
	}
	switch private := private.(type) {
	case *ecdsa.PrivateKey:
		return core.NewPrivateKey("", "", private)
	case *rsa.PrivateKey:
		return core.NewPrivateKey("", "", private)
	case *ed25519.PrivateKey:
		// The library does not check that the seed belongs to the public key.
		signer := ed25519.NewKeyFromSeed(private.Seed())
		if !signer.Equal(*private) {
			return nil, errors.New("the key's private part does not fit its public part")
		}
		return core.NewPrivateKey("", "", signer)
	}
	return nil, fmt.Errorf("the OpenSSH key is malformed, or is none of P-256, P-384, Ed25519 and RSA: %w", err)
}

func marshalSSH(key *core.Key, private bool) ([]byte, error) {
	comment := url.PathEscape(key.ID())
	if private {
		block, err := ssh.MarshalPrivateKey(key.Signer(), comment)
		if err != nil {
			return nil, fmt.Errorf("%v has no private half that a file can hold", key)
		}
		return pem.EncodeToMemory(block), nil
	}
	public, err := ssh.NewPublicKey(key.Public())
	if err != nil {
		return nil, fmt.Errorf("OpenSSH has no form for %v", key)
	}
	return fmt.Appendf(nil, "%s %s\n", bytes.TrimSpace(ssh.MarshalAuthorizedKey(public)), comment), nil
}
