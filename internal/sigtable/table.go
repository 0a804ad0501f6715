// Package sigtable verifies ES256 and Ed25519 signatures from tables that are
// precomputed for one public key.
//
// The arithmetic runs in variable time, so it must only ever see public values.
// Its verdicts are those of crypto/ecdsa and crypto/ed25519.
package sigtable

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/fips140"
)

// A Table verifies signatures under one key. It is safe for concurrent use.
type Table interface {
	// Verify hashes message as the algorithm demands. An ES256 signature is
	// r and s side by side (RFC 7518 §3.4).
	Verify(message, signature []byte) bool
}

// Size trades a table's memory against its speed.
type Size int

const (
	// Small suits the many keys of clients: 2 KiB for P-256, 3.75 KiB for Ed25519.
	Small Size = iota
	// Large suits the few keys of issuers: 32 KiB for P-256, 60 KiB for Ed25519.
	Large
)

func (s Size) shape() shape {
	if s == Large {
		return shape{teeth: 8, combs: 4, spacing: 8}
	}
	return shape{teeth: 5, combs: 2, spacing: 26}
}

// Bytes is what the table of a P-256 or Ed25519 key takes.
func (s Size) Bytes(key crypto.PublicKey) int {
	entryBytes := 2 * 32
	if _, isEdwards := key.(ed25519.PublicKey); isEdwards {
		entryBytes = 3 * 40
	}
	return s.shape().combs * s.shape().entriesPerComb() * entryBytes
}

// New builds the table for key. It returns nil where the standard library has
// to verify instead: for other kinds of key, and in FIPS 140 mode.
func New(key crypto.PublicKey, size Size) Table {
	if fips140.Enabled() {
		return nil
	}
	switch key := key.(type) {
	case *ecdsa.PublicKey:
		if key.Curve == elliptic.P256() {
			return newP256Table(key, size.shape())
		}
	case ed25519.PublicKey:
		return newEd25519Table(key, size.shape())
	}
	return nil
}
