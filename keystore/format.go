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
	// Sealed is, under Seal, the file as it would be in clear.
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
	// Thumbprint shows up damage that would otherwise yield another valid key.
	Thumbprint  string `json:"thumbprint"`
	PKCS8       []byte `json:"pkcs8,omitempty"`
	Secret      []byte `json:"secret,omitempty"`
	Certificate []byte `json:"certificate,omitempty"`
}

func encode(entries []Entry, seal *seal) ([]byte, error) {
	out := file{Version: formatVersion}
	for _, entry := range entries {
		key := entry.Key
		stored := record{
			ID: key.ID(), Use: entry.Use, Algorithm: key.Algorithm(), Created: entry.Created.UTC().Truncate(time.Second),
			Starts: entry.Starts.UTC(), Ends: entry.Ends.UTC(), Retires: entry.Retires.UTC(),
			Thumbprint: key.JWKThumbprint().String(), Secret: key.Secret(), Certificate: entry.Certificate,
		}
		if !key.IsSecret() {
			var err error
			if stored.PKCS8, err = x509.MarshalPKCS8PrivateKey(key.Signer()); err != nil {
				return nil, fmt.Errorf("%v has no private half that a file can hold", key)
			}
		}
		out.Keys = append(out.Keys, stored)
	}
	data, err := json.MarshalIndent(out, "", "  ")
	if err == nil && seal != nil {
		data, err = json.MarshalIndent(file{Version: formatVersion, Seal: seal, Sealed: seal.close(data)}, "", "  ")
	}
	return append(data, '\n'), err
}

func corrupt(cause error) error {
	return fmt.Errorf("is corrupt (%w); restore it from a backup", cause)
}

// decode's errors continue a sentence that starts with the file's name.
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
		return nil, nil, fmt.Errorf("has format version %d, and this program reads up to %d; upgrade edgeauth", head.Version, formatVersion)
	}
	var in file
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&in); err != nil {
		return nil, nil, corrupt(err)
	}
	if in.Seal != nil {
		plain, err := in.Seal.open(in.Sealed, unlock)
		if err != nil {
			return nil, nil, err
		}
		entries, _, err := decode(plain, nil)
		return entries, in.Seal, err
	}
	entries := make([]Entry, len(in.Keys))
	for i, stored := range in.Keys {
		key, err := stored.key()
		if err == nil && key.JWKThumbprint().String() != stored.Thumbprint {
			err = errors.New("it does not match its thumbprint")
		}
		if err != nil {
			return nil, nil, corrupt(fmt.Errorf("key %q: %w", stored.ID, err))
		}
		entries[i] = Entry{Use: stored.Use, Certificate: stored.Certificate, ScheduledKey: core.ScheduledKey{
			Key: key, Created: stored.Created, Starts: stored.Starts, Ends: stored.Ends, Retires: stored.Retires,
		}}
	}
	return entries, nil, nil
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
