package cwt

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"

	"github.com/veraison/go-cose"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/cosemsg"
	"github.com/edgeauth/edgeauth/tokens/internal/codec"
)

// algorithms lists first the identifier that we issue; the fully specified ones
// of RFC 9864 are accepted too.
var algorithms = []struct {
	id        int64
	algorithm core.Algorithm
}{
	{cosemsg.ES256, core.ES256},
	{cosemsg.ESP256, core.ES256},
	{cosemsg.ES384, core.ES384},
	{cosemsg.ESP384, core.ES384},
	{cosemsg.EdDSA, core.Ed25519},
	{cosemsg.Ed25519, core.Ed25519},
	{cosemsg.PS256, core.PS256},
	{cosemsg.RS256, core.RS256},
	{cosemsg.HMAC256, core.HS256},
	{cosemsg.HMAC256x64, core.HS256Truncated},
	{cosemsg.AESCCM, core.AESCCM},
	{cosemsg.AESCCM128, core.AESCCM128},
	{cosemsg.AESCCM256, core.AESCCM256},
	{cosemsg.A128GCM, core.A128GCM},
	{cosemsg.A192GCM, core.A192GCM},
	{cosemsg.A256GCM, core.A256GCM},
}

func algorithmID(algorithm core.Algorithm) int64 {
	for _, known := range algorithms {
		if known.algorithm == algorithm {
			return known.id
		}
	}
	return 0
}

func algorithmOf(id int64) core.Algorithm {
	for _, known := range algorithms {
		if known.id == id {
			return known.algorithm
		}
	}
	return ""
}

// authenticate wraps payload in a COSE_Sign1 or a COSE_Mac0, depending on the key's algorithm.
func authenticate(payload []byte, key *core.Key) ([]byte, error) {
	switch {
	case key != nil && key.Algorithm().IsSignature():
		return sign1(payload, key)
	case key != nil && key.Algorithm().IsMAC():
		return mac0(payload, key)
	}
	return nil, fmt.Errorf("%v cannot sign a CWT", key)
}

func sign1(payload []byte, key *core.Key) ([]byte, error) {
	signer := coseSigner{key}
	protected := cose.ProtectedHeader{cose.HeaderLabelAlgorithm: signer.Algorithm()}
	if key.ID() != "" {
		protected[cose.HeaderLabelKeyID] = []byte(key.ID())
	}
	return cose.Sign1(rand.Reader, signer, cose.Headers{Protected: protected}, payload, nil)
}

// coseSigner lets go-cose sign through a core.Key, and so through crypto.Signer.
type coseSigner struct{ key *core.Key }

func (s coseSigner) Algorithm() cose.Algorithm { return cose.Algorithm(algorithmID(s.key.Algorithm())) }

func (s coseSigner) Sign(_ io.Reader, content []byte) ([]byte, error) { return s.key.Sign(content) }

func mac0(payload []byte, key *core.Key) ([]byte, error) {
	message, err := cosemsg.New(cosemsg.Header{Algorithm: algorithmID(key.Algorithm()), KeyID: []byte(key.ID())})
	if err != nil {
		return nil, err
	}
	message.Content = payload
	if message.Signature, err = key.Sign(message.Covered(nil)); err != nil {
		return nil, err
	}
	return message.Marshal()
}

// encrypt0 wraps plaintext in a COSE_Encrypt0.
//
// A short token may be used as a DTLS psk_identity. C code cuts that at a zero byte, and a shell drops a final newline.
// So encrypt0 tries new IVs until the token has neither. Two out of three attempts succeed.
func encrypt0(plaintext []byte, key *core.Key) ([]byte, error) {
	if key == nil || !key.Algorithm().IsCipher() {
		return nil, errors.New("there is no encryption key for the resource server")
	}
	const (
		maxIdentityBytes = 256
		maxAttempts      = 64
	)
	for attempt := 1; ; attempt++ {
		message, err := cosemsg.Encrypt(algorithmID(key.Algorithm()), []byte(key.ID()), key.Secret(), plaintext)
		if err != nil {
			return nil, err
		}
		encoded, err := message.Marshal()
		if err != nil {
			return nil, err
		}
		survivesAsString := bytes.IndexByte(encoded, 0) < 0 && encoded[len(encoded)-1] != '\n'
		if survivesAsString || len(encoded) > maxIdentityBytes || attempt == maxAttempts {
			return encoded, nil
		}
	}
}

// A layer is the content of one COSE message that has been verified or decrypted.
type layer struct {
	content   []byte
	issuer    string
	encrypted bool
}

func openLayer(ctx context.Context, data, external []byte, trust codec.Trust) (layer, error) {
	message, err := cosemsg.Parse(data)
	if err != nil {
		return layer{}, codec.Malformed(err)
	}
	opened := layer{content: message.Content, encrypted: message.Kind == cosemsg.Encrypt0}
	trusted, err := trust.Find(ctx, string(message.KeyID), algorithmOf(message.Algorithm), func(key *core.Key) bool {
		if opened.encrypted {
			plaintext, err := message.Decrypt(key.Secret(), external)
			opened.content = plaintext
			return err == nil
		}
		return key.Verify(message.Covered(external), message.Signature)
	})
	if err != nil {
		return layer{}, err
	}
	opened.issuer = trusted.Issuer
	return opened, nil
}
