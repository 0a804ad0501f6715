package statedir

import (
	"bytes"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"os"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/config"
	"github.com/edgeauth/edgeauth/internal/fileio"
)

// maxPublicFileBytes is how much of ca.pem or dtls-key.pem is searched for the node's own block.
const maxPublicFileBytes = 1 << 20

// WritePublicFiles writes the files that are there for people: the commented configuration, the CA's
// certificate, and the public half of the key for DTLS. The node can serve without them.
func (s *State) WritePublicFiles(dtlsKey *core.Key) error {
	if !s.Has(ConfigFile) {
		err := fileio.CreateFile(s.Path(ConfigFile), config.DefaultFile, 0o600)
		if err := s.TolerateUnwritable(err, ConfigFile+" is missing"); err != nil {
			return err
		}
	}
	if err := s.publish(CAFile, &pem.Block{Type: "CERTIFICATE", Bytes: s.Authority().Certificate}); err != nil {
		return err
	}
	public, err := x509.MarshalPKIXPublicKey(dtlsKey.Public())
	if err != nil {
		return err
	}
	return s.publish(dtlsKeyFile, &pem.Block{Type: "PUBLIC KEY", Bytes: public})
}

// checkPublicNamesAreFree keeps a new node from taking the place of a user's file, such as another node's ca.pem.
func (d *Dir) checkPublicNamesAreFree() error {
	for _, name := range []string{CAFile, dtlsKeyFile} {
		if d.Has(name) {
			return fmt.Errorf("%s exists, and a new node would replace it; move it away, or use another directory",
				d.Path(name))
		}
	}
	return nil
}

// publish makes sure that a file holds block. One that holds something else, as after the restore of another node's
// backup, is kept under a new name.
func (d *Dir) publish(name string, block *pem.Block) error {
	encoded := pem.EncodeToMemory(block)
	present, _ := d.readStart(name, maxPublicFileBytes) // one that cannot be read is moved aside too
	if bytes.Contains(present, encoded) {
		return nil
	}
	if err := d.moveAside(name); err != nil {
		return d.TolerateUnwritable(err, name+" is not this node's")
	}
	return d.TolerateUnwritable(fileio.CreateFile(d.Path(name), encoded, 0o644), name+" is missing")
}

// moveAside gives a file, if there is one, the first free name of NAME.old-1, NAME.old-2 and so on.
func (d *Dir) moveAside(name string) error {
	if !d.Has(name) {
		return nil
	}
	for number := 1; ; number++ {
		kept := d.Path(fmt.Sprintf("%s.old-%d", name, number))
		_, err := os.Lstat(kept)
		if err == nil {
			continue
		}
		if !errors.Is(err, os.ErrNotExist) {
			return err
		}
		if err := os.Rename(d.Path(name), kept); err != nil {
			return err
		}
		d.Logger.Warn(name+" was not this node's, and has been renamed", "file", kept)
		return nil
	}
}
