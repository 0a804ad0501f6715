package keystore_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/keystore"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// An issuer stores its signing key once, and finds it again after a restart.
func Example() {
	dir := must(os.MkdirTemp("", "keys"))
	defer func() { _ = os.RemoveAll(dir) }()
	path := filepath.Join(dir, "keystore.json")

	private := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	key := must(core.NewPrivateKey("first", core.ES256, private))
	must(keystore.Create(path, keystore.Entry{
		ScheduledKey: core.ScheduledKey{Key: key, Created: time.Now()},
		Use:          keystore.Tokens,
	}))

	keys := must(keystore.Open(path, nil))
	fmt.Println("tokens are signed with", keys.Schedule().Active(core.ES256, time.Now()).ID())
	// Output: tokens are signed with first
}

// A sealed keystore opens only with its passphrase.
func ExampleKeystore_Seal() {
	dir := must(os.MkdirTemp("", "keys"))
	defer func() { _ = os.RemoveAll(dir) }()
	path := filepath.Join(dir, "keystore.json")

	passphrase := []byte("read this from the operator")
	keys := must(keystore.Create(path))
	if err := keys.Seal(keystore.Passphrase, passphrase); err != nil {
		panic(err)
	}

	_, err := keystore.Open(path, nil)
	fmt.Println("refused without the passphrase:", errors.Is(err, keystore.ErrSealed))

	keys = must(keystore.Open(path, func() ([]byte, error) { return passphrase, nil }))
	fmt.Println("sealed with", keys.SealedWith())
	// Output:
	// refused without the passphrase: true
	// sealed with argon2id
}
