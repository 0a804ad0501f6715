// Package keystore keeps a node's keys in one versioned file that only its
// owner can read. Every change replaces the file atomically and is synced
// before it takes effect.
//
// A node manages its own keystore, so most embedders never import this package. To keep the keys of an issuer
// that you assemble yourself, call [Create] once and [Open] after that, and get the keys for tokens from
// [Keystore.Schedule]. [Keystore.Seal] encrypts the file under a passphrase or a key file.
//
// You can ignore [Parse], [Marshal], [Keystore.Adopt] and every [Use] but [Tokens].
// They are meant for this module's backups, clusters and listeners.
package keystore

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"sync"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/fileio"
)

// maxFileBytes has room for thousands of RSA keys.
const maxFileBytes = 16 << 20

var errTooLarge = fmt.Errorf("exceeds the limit of %d MiB for a keystore", maxFileBytes>>20)

// A Use is what a key protects.
type Use string

// The uses.
const (
	// Tokens keys sign, MAC or encrypt access tokens.
	Tokens Use = "tokens"
	// Store keys encrypt the records of the store.
	Store Use = "store"
	// CA keys sign the node's TLS certificates.
	CA Use = "ca"
	// DTLS keys identify the node in a handshake with asymmetric keys.
	DTLS Use = "dtls"
	// Requests keys decrypt request objects.
	Requests Use = "requests"
	// Pages keys encrypt what a browser carries from one page to the next.
	Pages Use = "pages"
)

// An Entry is a private or secret key with its history.
type Entry struct {
	// Only a key for Tokens has dates other than Created.
	core.ScheduledKey
	Use Use
	// Certificate is the DER certificate of a CA key.
	Certificate []byte
}

// A Keystore is safe for concurrent use. Only one process at a time may change
// its file; any number may read it.
type Keystore struct {
	path string

	mu      sync.RWMutex
	entries []Entry
	// seal is nil if the keys are stored in clear.
	seal *seal
}

// Create writes a new keystore. It never overwrites one.
func Create(path string, entries ...Entry) (*Keystore, error) {
	if _, err := os.Lstat(path); !errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf("creating %s: %w", path, errors.Join(os.ErrExist, err))
	}
	keystore := &Keystore{path: path}
	if err := keystore.Add(entries...); err != nil {
		return nil, err
	}
	return keystore, nil
}

// Open reads a keystore, and calls unlock if it is sealed. If the file is missing, the error is os.ErrNotExist.
func Open(path string, unlock Unlock) (*Keystore, error) {
	data, err := readFile(path)
	if err != nil {
		return nil, fileio.Explain(err)
	}
	entries, seal, err := decode(data, unlock)
	if err != nil {
		return nil, fmt.Errorf("%s %w", path, err)
	}
	return &Keystore{path: path, entries: entries, seal: seal}, nil
}

// readFile checks the file's kind, mode and size before it reads.
func readFile(path string) ([]byte, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	switch mode := info.Mode(); {
	case mode.IsDir():
		return nil, fmt.Errorf("%s is a directory, and must be a file", path)
	case runtime.GOOS != "windows" && mode.Perm()&0o077 != 0:
		return nil, fmt.Errorf("%s has mode %04o, so other users can reach its keys; run chmod 600 on it",
			path, mode.Perm())
	case info.Size() > maxFileBytes:
		return nil, fmt.Errorf("%s %w", path, errTooLarge)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	return io.ReadAll(io.LimitReader(file, maxFileBytes+1)) // a pipe has no size; decode refuses the extra byte
}

// Parse reads the content of a keystore. Its errors continue a sentence that starts with the keystore's name.
func Parse(data []byte, unlock Unlock) ([]Entry, error) {
	entries, _, err := decode(data, unlock)
	return entries, err
}

// Marshal returns the content of a keystore that holds entries unencrypted.
func Marshal(entries []Entry) ([]byte, error) { return encode(entries, nil) }

// Adopt replaces all keys by those of a keystore that is kept elsewhere.
// Unlike with Set, they take effect even if the file cannot be written.
func (k *Keystore) Adopt(entries []Entry) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	if haveSameEncoding(k.entries, entries) {
		return nil
	}
	k.entries = entries
	return k.write(entries, k.seal)
}

func haveSameEncoding(a, b []Entry) bool {
	encodedA, errA := Marshal(a)
	encodedB, errB := Marshal(b)
	if errA != nil || errB != nil {
		return false
	}
	return bytes.Equal(encodedA, encodedB)
}

// Add stores keys. If it fails, neither the file nor the Keystore has changed.
func (k *Keystore) Add(entries ...Entry) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.write(slices.Concat(k.entries, entries), k.seal)
}

func (k *Keystore) write(entries []Entry, seal *seal) error {
	data, err := encode(entries, seal)
	if err != nil {
		return fmt.Errorf("writing %s: %w", k.path, err)
	}
	if len(data) > maxFileBytes { // it could not be opened again
		return fmt.Errorf("with this change, %s %w", k.path, errTooLarge)
	}
	if err := fileio.WriteFile(k.path, data, 0o600); err != nil {
		return fmt.Errorf("writing %s: %w", k.path, fileio.Explain(err))
	}
	k.entries = entries
	k.seal = seal
	return nil
}

// Entries returns all keys, oldest first.
func (k *Keystore) Entries() []Entry {
	k.mu.RLock()
	defer k.mu.RUnlock()
	return slices.Clone(k.entries)
}

// Current returns the newest key of a use and an algorithm.
func (k *Keystore) Current(use Use, algorithm core.Algorithm) (Entry, bool) {
	k.mu.RLock()
	defer k.mu.RUnlock()
	for _, entry := range slices.Backward(k.entries) {
		if entry.Use == use && entry.Key.Algorithm() == algorithm {
			return entry, true
		}
	}
	return Entry{}, false
}

// Schedule returns a copy of the keys for Tokens.
func (k *Keystore) Schedule() (schedule core.KeySchedule) {
	for _, entry := range k.Entries() {
		if entry.Use == Tokens {
			schedule = append(schedule, entry.ScheduledKey)
		}
	}
	return schedule
}

// Set replaces all keys. If it fails, nothing has changed.
func (k *Keystore) Set(entries []Entry) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.write(entries, k.seal)
}
