package edgeauth

import (
	"bytes"
	"crypto/x509"
	"encoding/pem"
	"os"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/atomicfile"
	"github.com/edgeauth/edgeauth/keystore"
)

// dtlsKey returns the key that clients get as rs_cnf.
func (f *folder) dtlsKey() (*core.Key, error) { return f.ownKey(keystore.DTLS, core.ES256) }

// publishDTLSKey writes the public half, for other issuers to register.
func (f *folder) publishDTLSKey() error {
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

// publish leaves a file alone that already holds block.
func (f *folder) publish(name string, block *pem.Block) error {
	encoded := pem.EncodeToMemory(block)
	if present, err := os.ReadFile(f.path(name)); err == nil && bytes.Contains(present, encoded) {
		return nil
	}
	return atomicfile.Write(f.path(name), encoded, 0o644)
}
