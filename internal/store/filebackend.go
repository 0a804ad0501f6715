package store

import (
	"crypto/cipher"
	"crypto/sha256"
	"errors"
	"io"

	"github.com/edgeauth/edgeauth/core"
)

// A single node has no other node to agree with, so most of its backend is trivial.

func (f *file) aead() cipher.AEAD { return f.key }

func (f *file) generation() uint64 { return f.writes.Load() }

func (*file) checkLease() error        { return nil }
func (*file) checkFresh() error        { return nil }
func (*file) checkWrites() *core.Error { return nil }
func (*file) catchUp() error           { return nil }
func (*file) storesAllMirrored() bool  { return true }
func (*file) remoteBuckets() []string  { return nil }
func (*file) disconnect()              {}

func (*file) withKeys(change func() error) error { return change() }

func (f *file) changeKeys(write func(transaction) error) error { return f.update(write) }

func (*file) ordered(own core.Sequence) core.Sequence { return own }

func (*file) consumeProof([sha256.Size]byte) error {
	return errors.New("only a cluster stores proofs")
}

func (f *file) writeTo(w io.Writer) (written int64, err error) {
	err = f.read(func(tx fileTx) (err error) {
		written, err = tx.bolt.WriteTo(w)
		return err
	})
	return written, err
}
