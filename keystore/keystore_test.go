package keystore_test

import (
	"encoding/base64"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/keystore"
)

func entry(id string, algorithm core.Algorithm) keystore.Entry {
	key := core.ScheduledKey{Key: kit.Key(id, algorithm), Created: time.Unix(1e9, 0)}
	return keystore.Entry{ScheduledKey: key, Use: keystore.Tokens}
}

func TestKeysComeBackWhole(t *testing.T) {
	path := filepath.Join(t.TempDir(), "keystore.json")
	written := kit.Must(keystore.Create(path, entry("old", core.ES256)))
	algorithms := []core.Algorithm{
		core.ES256, core.ES384, core.Ed25519, core.RS256, core.PS256, core.HS256, core.AESCCM,
	}
	for _, algorithm := range algorithms {
		kit.Check(written.Add(entry(string(algorithm), algorithm)))
	}
	authority := entry("ca", core.ES256)
	authority.Use, authority.Certificate = keystore.CA, []byte("der")
	kit.Check(written.Add(authority))

	read := kit.Must(keystore.Open(path, nil))
	for i, want := range written.Entries() {
		got := read.Entries()[i]
		sameName := got.Key.ID() == want.Key.ID() && got.Key.Algorithm() == want.Key.Algorithm()
		sameHistory := got.Use == want.Use && got.Created.Equal(want.Created)
		sameCertificate := string(got.Certificate) == string(want.Certificate)
		if !got.Key.Equal(want.Key) || !sameName || !sameHistory || !sameCertificate {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
	if key := read.Schedule().Active(core.ES384, time.Unix(0, 0)); key.ID() != "ES384" || key.Signer() == nil {
		t.Errorf("%v signs tokens", key)
	}
	if mode := kit.Must(os.Stat(path)).Mode().Perm(); mode != 0o600 {
		t.Errorf("mode %v", mode)
	}
	if _, err := keystore.Create(path); !errors.Is(err, os.ErrExist) {
		t.Errorf("creating it again: %v", err)
	}
}

func TestFailedWriteChangesNothing(t *testing.T) {
	path := filepath.Join(t.TempDir(), "keystore.json")
	keys := kit.Must(keystore.Create(path, entry("a", core.ES256)))
	kit.Check(os.MkdirAll(filepath.Join(path+".new", "in the way"), 0o700))
	kit.WantError(t, keys.Add(entry("b", core.ES256)), path)
	if len(keys.Entries()) != 1 || len(kit.Must(keystore.Open(path, nil)).Entries()) != 1 {
		t.Error("the key was added all the same")
	}
}

func TestBadFilesAreNamedAndLeftAlone(t *testing.T) {
	path := filepath.Join(t.TempDir(), "keystore.json")
	mac := entry("mac", core.HS256)
	kit.Must(keystore.Create(path, entry("sig", core.ES256), mac))
	valid := string(kit.Must(os.ReadFile(path)))
	material := base64.StdEncoding.EncodeToString(mac.Key.Secret())
	for content, want := range map[string]string{
		"":                   "is corrupt",
		valid[:len(valid)/2]: "restore it from a backup",
		strings.Replace(valid, `"version": 1`, `"version": 2`, 1):                 "format version 2",
		strings.Replace(valid, material, strings.Repeat("A", 43)+"=", 1):          "thumbprint",
		strings.Replace(valid, `"pkcs8": "MI`, `"pkcs8": "AA`, 1):                 "PKCS #8",
		strings.Replace(valid, `"use": "tokens"`, `"use": "takens"`, 1):           "unknown",
		strings.Replace(valid, `"created"`, `"creased"`, 1):                       "unknown field",
		strings.Replace(valid, `"algorithm": "ES256"`, `"algorithm": "ES384"`, 1): "is for ES256",
	} {
		kit.Check(os.WriteFile(path, []byte(content), 0o600))
		_, err := keystore.Open(path, nil)
		kit.WantError(t, err, want)
		kit.WantError(t, err, path)
		if string(kit.Must(os.ReadFile(path))) != content {
			t.Error("the file was changed")
		}
	}
	kit.Check(os.WriteFile(path, []byte(valid), 0o600))
	kit.Check(os.Chmod(path, 0o640))
	_, err := keystore.Open(path, nil)
	kit.WantError(t, err, "chmod 600")
}
