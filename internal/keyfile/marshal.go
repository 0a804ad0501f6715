package keyfile

import (
	"crypto/ecdsa"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/tokens/cwt"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// Formats are those that Marshal writes. pem and der are SPKI, or for a private key PKCS #8.
var Formats = []string{"pem", "der", "sec1", "pkcs1", "jwk", "jwks", "cose", "openssh"}

// Marshal writes the public half of key, unless private is set.
func Marshal(key *core.Key, format string, private bool) ([]byte, error) {
	switch {
	case key.IsSecret() && !private:
		return nil, fmt.Errorf("%v is symmetric, and has no public half", key)
	case format == "jwk" || format == "jwks":
		return marshalJWK(key, format, private)
	case format == "cose" && private:
		return cwt.MarshalPrivateKey(key)
	case format == "cose":
		return cwt.MarshalKey(key)
	case key.IsSecret():
		return nil, errors.New("a symmetric key can be written as jwk, jwks or cose")
	case format == "openssh":
		return marshalSSH(key, private)
	}
	block, err := marshalDER(key, format, private)
	if err != nil {
		return nil, err
	}
	if format == "der" {
		return block.Bytes, nil
	}
	return pem.EncodeToMemory(&block), nil
}

func marshalJWK(key *core.Key, format string, private bool) ([]byte, error) {
	marshal := jwt.MarshalKey
	if private {
		marshal = jwt.MarshalPrivateKey
	}
	data, err := marshal(key)
	if err != nil {
		return nil, err
	}
	if format == "jwks" {
		data = fmt.Appendf(nil, `{"keys":[%s]}`, data)
	}
	return append(data, '\n'), nil
}

func marshalDER(key *core.Key, format string, private bool) (block pem.Block, err error) {
	ec, isEC := key.Signer().(*ecdsa.PrivateKey)
	rsaKey, isPrivateRSA := key.Signer().(*rsa.PrivateKey)
	publicRSA, isRSA := key.Public().(*rsa.PublicKey)
	switch usual := format == "pem" || format == "der"; {
	case usual && private:
		block.Type = "PRIVATE KEY"
		block.Bytes, err = x509.MarshalPKCS8PrivateKey(key.Signer())
	case usual:
		block.Type = "PUBLIC KEY"
		block.Bytes, err = x509.MarshalPKIXPublicKey(key.Public())
	case format == "sec1" && isEC && private:
		block.Type = "EC PRIVATE KEY"
		block.Bytes, err = x509.MarshalECPrivateKey(ec)
	case format == "pkcs1" && isPrivateRSA && private:
		block = pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(rsaKey)}
	case format == "pkcs1" && isRSA:
		block = pem.Block{Type: "RSA PUBLIC KEY", Bytes: x509.MarshalPKCS1PublicKey(publicRSA)}
	default:
		err = fmt.Errorf("the format must be one of %v, where sec1 is for a private EC key and pkcs1 for an RSA key",
			Formats)
	}
	return block, err
}
