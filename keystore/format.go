package keystore

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

const formatVersion = 1

type file struct {
	Version int      `json:"version"`
	Keys    []record `json:"keys,omitempty"`
	// In a sealed file, Sealed is the encrypted form of the plain file, and Seal says how it is encrypted.
	Seal   *seal  `json:"seal,omitempty"`
	Sealed []byte `json:"sealed,omitempty"`
}

type record struct {
	ID        string         `json:"id"`
	Use       Use            `json:"use"`
	Algorithm core.Algorithm `json:"algorithm"`
	Created   time.Time      `json:"created"`
	Starts    time.Time      `json:"starts,omitzero"`
	Ends      time.Time      `json:"ends,omitzero"`
	Retires   time.Time      `json:"retires,omitzero"`
	// Thumbprint reveals corruption that would otherwise yield another valid key.
	Thumbprint  string `json:"thumbprint"`
	PKCS8       []byte `json:"pkcs8,omitempty"`
	Secret      []byte `json:"secret,omitempty"`
	Certificate []byte `json:"certificate,omitempty"`
}

// encode returns the content of a keystore. It is encrypted unless seal is nil.
func encode(entries []Entry, seal *seal) ([]byte, error) {
	out := file{Version: formatVersion}
	for _, entry := range entries {
		stored, err := newRecord(entry)
		if err != nil {
			return nil, err
		}
		out.Keys = append(out.Keys, stored)
	}
	data, err := json.MarshalIndent(out, "", "  ")
	if err != nil {
		return nil, err
	}
	if seal != nil {
		data, err = json.MarshalIndent(file{Version: formatVersion, Seal: seal, Sealed: seal.encrypt(data)}, "", "  ")
		if err != nil {
			return nil, err
		}
	}
	return append(data, '\n'), nil
}

func newRecord(entry Entry) (record, error) {
	key := entry.Key
	stored := record{
		ID:          key.ID(),
		Use:         entry.Use,
		Algorithm:   key.Algorithm(),
		Created:     entry.Created.UTC().Truncate(time.Second),
		Starts:      entry.Starts.UTC(),
		Ends:        entry.Ends.UTC(),
		Retires:     entry.Retires.UTC(),
		Thumbprint:  key.JWKThumbprint().String(),
		Secret:      key.Secret(),
		Certificate: entry.Certificate,
	}
	if key.IsSecret() {
		return stored, nil
	}
	private, err := x509.MarshalPKCS8PrivateKey(key.Signer())
	if err != nil {
		return record{}, fmt.Errorf("%v has no private half that a file can hold", key)
	}
	stored.PKCS8 = private
	return stored, nil
}

func corrupt(cause error) error {
	return fmt.Errorf("is corrupt (%w); restore it from a backup", cause)
}

// decode reads the content of a keystore. Its errors continue a sentence that starts with the file's name.
func decode(data []byte, unlock Unlock) ([]Entry, *seal, error) {
	if len(data) > maxFileBytes {
		return nil, nil, errTooLarge
	}
	var head struct{ Version int }
	// The decoder's own message could quote a key.
	if json.Unmarshal(data, &head) != nil || head.Version < 1 {
		return nil, nil, corrupt(errors.New("it is not JSON with a version"))
	}
	if head.Version > formatVersion {
		const format = "has format version %d, and this program reads up to %d; upgrade edgeauth"
		return nil, nil, fmt.Errorf(format, head.Version, formatVersion)
	}
	var in file
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&in); err != nil {
		return nil, nil, corrupt(err)
	}
	if in.Seal != nil {
		plain, err := in.Seal.decrypt(in.Sealed, unlock)
		if err != nil {
			return nil, nil, err
		}
		entries, _, err := decode(plain, nil)
		return entries, in.Seal, err
	}
	entries := make([]Entry, len(in.Keys))
	for i, stored := range in.Keys {
		entry, err := stored.entry()
		if err != nil {
			return nil, nil, corrupt(fmt.Errorf("key %q: %w", stored.ID, err))
		}
		entries[i] = entry
	}
	return entries, nil, nil
}

func (r *record) entry() (Entry, error) {
	key, err := r.key()
	if err != nil {
		return Entry{}, err
	}
	if key.JWKThumbprint().String() != r.Thumbprint {
		return Entry{}, errors.New("it does not match its thumbprint")
	}
	scheduled := core.ScheduledKey{Key: key, Created: r.Created, Starts: r.Starts, Ends: r.Ends, Retires: r.Retires}
	return Entry{ScheduledKey: scheduled, Use: r.Use, Certificate: r.Certificate}, nil
}

func (r *record) key() (*core.Key, error) {
	if r.Algorithm == "" || !slices.Contains([]Use{Tokens, Store, CA, DTLS, Requests, Pages}, r.Use) {
		return nil, errors.New("its use or algorithm is unknown")
	}
	if r.Secret != nil {
		return core.NewSecretKey(r.ID, r.Algorithm, r.Secret)
	}
	private, err := x509.ParsePKCS8PrivateKey(r.PKCS8)
	signer, ok := private.(crypto.Signer)
	if err != nil || !ok {
		return nil, errors.New("it is not a PKCS #8 signing key")
	}
	return core.NewPrivateKey(r.ID, r.Algorithm, signer)
}
