package core

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/sha512"
	"errors"
	"fmt"
	"hash"
	"math/big"
	"sync"

	"github.com/edgeauth/edgeauth/internal/sigtable"

	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"
)

var pssOptions = rsa.PSSOptions{SaltLength: rsa.PSSSaltLengthEqualsHash, Hash: crypto.SHA256}

// Sign returns the signature or MAC of message, in the form that JOSE and COSE share.
func (k *Key) Sign(message []byte) ([]byte, error) {
	if k.algorithm.IsMAC() {
		tag, size := k.mac(message)
		return tag[:size], nil
	}
	if k.signer == nil || !k.algorithm.IsSignature() {
		return nil, fmt.Errorf("%v cannot sign", k)
	}
	digest, hash := k.digest(message)
	var options crypto.SignerOpts = hash
	if k.algorithm == PS256 {
		options = new(pssOptions)
	}
	signature, err := k.signer.Sign(rand.Reader, digest, options)
	if err != nil {
		return nil, err
	}
	if k.parameters.keyType != ec2 {
		return signature, nil
	}
	return fixedWidthECDSA(signature, len(k.parameters.first))
}

// Verify reports whether signature is the key's signature or MAC of message.
func (k *Key) Verify(message, signature []byte) bool {
	if k.algorithm.IsMAC() {
		tag, size := k.mac(message)
		return hmac.Equal(tag[:size], signature)
	}
	if !k.algorithm.IsSignature() {
		return false
	}
	if k.table != nil {
		if table := k.table(); table != nil {
			return table.Verify(message, signature)
		}
	}
	digest, hash := k.digest(message)
	switch public := k.public.(type) {
	case *ecdsa.PublicKey:
		size := len(k.parameters.first)
		if len(signature) != 2*size {
			return false
		}
		r := new(big.Int).SetBytes(signature[:size])
		s := new(big.Int).SetBytes(signature[size:])
		return ecdsa.Verify(public, digest, r, s)
	case ed25519.PublicKey:
		return ed25519.Verify(public, message, signature)
	case *rsa.PublicKey:
		if k.algorithm == PS256 {
			return rsa.VerifyPSS(public, hash, digest, signature, new(pssOptions)) == nil
		}
		return rsa.VerifyPKCS1v15(public, hash, digest, signature) == nil
	}
	return false
}

// Precomputed returns a copy of the key that verifies ES256 and Ed25519 several times faster. It
// builds a table of up to 60 KiB on first use. A MAC key reuses its HMAC state instead.
func (k *Key) Precomputed() *Key {
	fast := *k
	fast.table = sync.OnceValue(func() sigtable.Table { return sigtable.New(k.public, sigtable.Large) })
	fast.macs = &sync.Pool{New: func() any { return &keyedMAC{Hash: hmac.New(sha256.New, k.secret)} }}
	return &fast
}

type keyedMAC struct {
	hash.Hash
	tag [sha256.Size]byte
}

func (k *Key) mac(message []byte) (tag [sha256.Size]byte, size int) {
	var mac *keyedMAC
	if k.macs == nil {
		mac = &keyedMAC{Hash: hmac.New(sha256.New, k.secret)}
	} else {
		mac = k.macs.Get().(*keyedMAC)
		defer k.macs.Put(mac)
		mac.Reset()
	}
	_, _ = mac.Write(message)
	mac.Sum(mac.tag[:0])
	if k.algorithm == HS256Truncated {
		return mac.tag, 8
	}
	return mac.tag, sha256.Size
}

// digest returns what crypto.Signer takes for the key's algorithm.
func (k *Key) digest(message []byte) ([]byte, crypto.Hash) {
	switch k.algorithm {
	case Ed25519:
		return message, 0
	case ES384:
		digest := sha512.Sum384(message)
		return digest[:], crypto.SHA384
	}
	digest := sha256.Sum256(message)
	return digest[:], crypto.SHA256
}

// fixedWidthECDSA turns crypto.Signer's ASN.1 into r and s side by side (RFC 7518 §3.4).
func fixedWidthECDSA(der []byte, size int) ([]byte, error) {
	input := cryptobyte.String(der)
	var pair cryptobyte.String
	var r, s []byte
	isPair := input.ReadASN1(&pair, asn1.SEQUENCE) && pair.ReadASN1Integer(&r) && pair.ReadASN1Integer(&s)
	if !isPair || max(len(r), len(s)) > size {
		return nil, errors.New("the signer returned a malformed ECDSA signature")
	}
	signature := make([]byte, 2*size)
	copy(signature[size-len(r):], r)
	copy(signature[2*size-len(s):], s)
	return signature, nil
}
