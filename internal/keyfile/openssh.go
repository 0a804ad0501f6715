package keyfile

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rsa"
	"encoding/base64"
	"encoding/binary"
	"encoding/pem"
	"errors"
	"fmt"
	"math/big"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/keyparts"
	"github.com/edgeauth/edgeauth/internal/secret"
)

// OpenSSH's formats are read and written here, because golang.org/x/crypto/ssh would bring its whole protocol into the binary.
// They are those of RFC 4253 §6.6, RFC 5656 §3.1, RFC 8709 §4 and OpenSSH's PROTOCOL.key.

const (
	openSSHMagic = "openssh-key-v1\x00"
	openSSHBlock = "OPENSSH PRIVATE KEY"
)

var (
	sshCurves = map[string]elliptic.Curve{"nistp256": elliptic.P256(), "nistp384": elliptic.P384()}
	// sshLine finds the key behind any options of authorized_keys.
	sshLine = sync.OnceValue(func() *regexp.Regexp {
		return regexp.MustCompile(`(?m)(?:^|\s)(?:sk-|ssh-|ecdsa-sha2-)\S+\s+(AAAA[A-Za-z0-9+/=]+)`)
	})
	errSSHMalformed = errors.New("the OpenSSH key is malformed, or was cut off")
)

// An sshReader reads as empty after its first fault.
type sshReader struct {
	rest   []byte
	failed bool
}

func (r *sshReader) take(size uint32) []byte {
	if r.failed = r.failed || uint64(size) > uint64(len(r.rest)); r.failed {
		return nil
	}
	taken := r.rest[:size]
	r.rest = r.rest[size:]
	return taken
}

func (r *sshReader) bytes() []byte {
	if size := r.take(4); size != nil {
		return r.take(binary.BigEndian.Uint32(size))
	}
	return nil
}

func (r *sshReader) number() *big.Int { return new(big.Int).SetBytes(r.bytes()) }

func parseSSHPublic(encoded []byte) (*core.Key, error) {
	blob, err := base64.StdEncoding.AppendDecode(nil, encoded)
	if err != nil {
		return nil, errSSHMalformed
	}
	public, err := (&sshReader{rest: blob}).public()
	if err != nil {
		return nil, err
	}
	return core.NewPublicKey("", "", public)
}

func (r *sshReader) public() (public crypto.PublicKey, err error) {
	switch kind := string(r.bytes()); kind {
	case "ssh-ed25519":
		public = ed25519.PublicKey(r.bytes())
	case "ssh-rsa":
		exponent, modulus := r.number(), r.number()
		public, r.failed = &rsa.PublicKey{N: modulus, E: int(exponent.Int64())}, r.failed || exponent.BitLen() > 31
	case "ecdsa-sha2-nistp256", "ecdsa-sha2-nistp384":
		r.bytes() // the curve again
		public, err = ecdsa.ParseUncompressedPublicKey(sshCurves[strings.TrimPrefix(kind, "ecdsa-sha2-")], r.bytes())
	default:
		if !r.failed {
			return nil, fmt.Errorf("an OpenSSH key of type %.40q is none of P-256, P-384, Ed25519 and RSA", kind)
		}
	}
	if r.failed || err != nil {
		return nil, errSSHMalformed
	}
	return public, nil
}

func parseSSHPrivate(data []byte) (*core.Key, error) {
	outer := sshReader{rest: bytes.TrimPrefix(data, []byte(openSSHMagic))}
	cipher, _, _, _ := outer.bytes(), outer.bytes(), outer.bytes(), outer.take(4)
	public, err := (&sshReader{rest: outer.bytes()}).public()
	if err != nil {
		return nil, err
	}
	if string(cipher) != "none" {
		return nil, errors.New("the key is encrypted; give its .pub file, or a copy without a passphrase: ssh-keygen -p -N '' -f COPY")
	}
	inner := sshReader{rest: outer.bytes()}
	_, _ = inner.take(8), inner.bytes() // the check numbers, and the type again
	var private keyparts.Private
	inner.bytes() // the public key again, or its start
	switch public.(type) {
	case ed25519.PublicKey:
		pair := inner.bytes()
		private.D = pair[:len(pair)/2]
	case *ecdsa.PublicKey:
		_, private.D = inner.bytes(), inner.bytes()
	default:
		_, private.D, _, private.P, private.Q = inner.bytes(), inner.bytes(), inner.bytes(), inner.bytes(), inner.bytes()
	}
	if inner.failed {
		return nil, errSSHMalformed
	}
	signer, err := private.Signer(public)
	if err != nil {
		return nil, err
	}
	return core.NewPrivateKey("", "", signer)
}

func sshFields(fields ...[]byte) (encoded []byte) {
	for _, field := range fields {
		encoded = append(binary.BigEndian.AppendUint32(encoded, uint32(len(field))), field...)
	}
	return encoded
}

// mpint puts a zero before a number whose first bit would make it negative (RFC 4251 §5).
func mpint(number *big.Int) []byte { return number.FillBytes(make([]byte, number.BitLen()/8+1)) }

func sshPublicFields(key *core.Key) (kind string, fields [][]byte, err error) {
	switch public := key.Public().(type) {
	case ed25519.PublicKey:
		return "ssh-ed25519", [][]byte{public}, nil
	case *ecdsa.PublicKey:
		point, err := public.Bytes()
		curve := fmt.Sprint("nistp", public.Params().BitSize)
		return "ecdsa-sha2-" + curve, [][]byte{[]byte(curve), point}, err
	case *rsa.PublicKey:
		return "ssh-rsa", [][]byte{mpint(big.NewInt(int64(public.E))), mpint(public.N)}, nil
	}
	return "", nil, fmt.Errorf("OpenSSH has no form for %v", key)
}

func sshPrivateFields(key *core.Key, public [][]byte) ([][]byte, error) {
	switch k := key.Signer().(type) {
	case ed25519.PrivateKey:
		return append(public, k), nil
	case *ecdsa.PrivateKey:
		scalar, err := k.Bytes()
		return append(public, mpint(new(big.Int).SetBytes(scalar))), err
	case *rsa.PrivateKey:
		return [][]byte{public[1], public[0], mpint(k.D), mpint(new(big.Int).ModInverse(k.Primes[1], k.Primes[0])), mpint(k.Primes[0]), mpint(k.Primes[1])}, nil
	}
	return nil, fmt.Errorf("%v has no private half that a file can hold", key)
}

func marshalSSH(key *core.Key, private bool) ([]byte, error) {
	kind, public, err := sshPublicFields(key)
	if err != nil {
		return nil, err
	}
	blob, comment := append(sshFields([]byte(kind)), sshFields(public...)...), url.PathEscape(key.ID())
	if !private {
		return fmt.Appendf(nil, "%s %s %s\n", kind, base64.StdEncoding.EncodeToString(blob), comment), nil
	}
	secrets, err := sshPrivateFields(key, public)
	if err != nil {
		return nil, err
	}
	inner := slices.Concat(bytes.Repeat(secret.Bytes(4), 2), sshFields([]byte(kind)), sshFields(secrets...), sshFields([]byte(comment)))
	for padding := byte(1); len(inner)%8 != 0; padding++ {
		inner = append(inner, padding)
	}
	none := []byte("none")
	whole := slices.Concat([]byte(openSSHMagic), sshFields(none, none, nil), []byte{0, 0, 0, 1}, sshFields(blob, inner))
	return pem.EncodeToMemory(&pem.Block{Type: openSSHBlock, Bytes: whole}), nil
}
