package edgeauth

import (
	"crypto/x509"
	"encoding/pem"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/keystore"
)

// dtlsKey returns the key that clients get as rs_cnf.
func (f *directory) dtlsKey() (*core.Key, error) { return f.ownKey(keystore.DTLS, core.ES256) }

// publishDTLSKey writes the public half, for other issuers to register.
func (f *directory) publishDTLSKey() error {
	key, err := f.dtlsKey()
	if err != nil {
		return err
	}
	public, err := x509.MarshalPKIXPublicKey(key.Public())
	if err != nil {
		return err
	}
	return f.publish(dtlsKeyFile, &pem.Block{Type: "PUBLIC KEY", Bytes: public})
}
