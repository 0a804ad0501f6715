package edgeauth

import (
	"bytes"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/edgeauth/edgeauth/internal/fileio"
)

// maxPublicFileBytes is how much of ca.pem or dtls-key.pem is searched for the node's own block.
const maxPublicFileBytes = 1 << 20

// checkPublicNamesAreFree keeps a new node from taking the place of a user's file, such as another node's ca.pem.
func (f *directory) checkPublicNamesAreFree() error {
	for _, name := range []string{caFile, dtlsKeyFile} {
		if f.has(name) {
			return fmt.Errorf("%s exists, and a new node would replace it; move it away, or use another directory",
				f.path(name))
		}
	}
	return nil
}

// writePublicFiles writes the files that are there for people: the node can serve without them.
func (f *directory) writePublicFiles(authority []byte) error {
	if !f.has(configFile) {
		err := fileio.CreateFile(f.path(configFile), defaultConfigFile, 0o600)
		if err := f.goOnIfUnwritable(err, configFile+" is missing"); err != nil {
			return err
		}
	}
	if err := f.publish(caFile, &pem.Block{Type: "CERTIFICATE", Bytes: authority}); err != nil {
		return err
	}
	return f.publishDTLSKey()
}

// publish makes sure that a file holds block. One that holds something else, as after the restore of another node's
// backup, is kept under a new name.
func (f *directory) publish(name string, block *pem.Block) error {
	encoded := pem.EncodeToMemory(block)
	present, _ := f.readStart(name, maxPublicFileBytes) // one that cannot be read is moved aside too
	if bytes.Contains(present, encoded) {
		return nil
	}
	if err := f.moveAside(name); err != nil {
		return f.goOnIfUnwritable(err, name+" is not this node's")
	}
	return f.goOnIfUnwritable(fileio.CreateFile(f.path(name), encoded, 0o644), name+" is missing")
}

// moveAside gives a file, if there is one, the first free name of NAME.old-1, NAME.old-2 and so on.
func (f *directory) moveAside(name string) error {
	if !f.has(name) {
		return nil
	}
	for number := 1; ; number++ {
		kept := f.path(fmt.Sprintf("%s.old-%d", name, number))
		_, err := os.Lstat(kept)
		if err == nil {
			continue
		}
		if !errors.Is(err, os.ErrNotExist) {
			return err
		}
		if err := os.Rename(f.path(name), kept); err != nil {
			return err
		}
		f.logger.Warn(name+" was not this node's, and has been renamed", "file", kept)
		return nil
	}
}

// readStart returns at most limit bytes of a file of the directory.
func (f *directory) readStart(name string, limit int64) ([]byte, error) {
	file, err := os.Open(f.path(name))
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	return io.ReadAll(io.LimitReader(file, limit))
}
