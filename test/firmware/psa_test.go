package firmware_test

import (
	"crypto/aes"
	"crypto/hmac"
	"crypto/sha256"

	"github.com/pion/dtls/v3/pkg/crypto/ccm"

	"github.com/edgeauth/edgeauth/internal/secret"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// lendCryptography reads an operation of testdata/m4_psa.c, and returns its result, or nil if decryption fails.
func (p *process) lendCryptography(event uint32) []byte {
	switch event {
	case eventRandom:
		return secret.Bytes(int(p.number()))
	case eventHash:
		digest := sha256.Sum256(p.bytes())
		return digest[:]
	case eventHMAC:
		mac := hmac.New(sha256.New, p.bytes())
		mac.Write(p.bytes())
		return mac.Sum(nil)
	}
	key := p.bytes()
	tagSize := int(p.number())
	nonce := p.bytes()
	additional := p.bytes()
	text := p.bytes()
	aead := kit.Must(ccm.NewCCM(kit.Must(aes.NewCipher(key)), tagSize, len(nonce)))
	if event == eventEncrypt {
		return aead.Seal(nil, nonce, text, additional)
	}
	plaintext, _ := aead.Open(nil, nonce, text, additional)
	return plaintext
}
