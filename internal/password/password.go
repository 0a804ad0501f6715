// Package password hashes people's passwords with Argon2id (RFC 9106).
package password

import (
	"crypto/subtle"
	"encoding/base64"
	"fmt"
	"strings"

	"golang.org/x/crypto/argon2"

	"github.com/edgeauth/edgeauth/internal/secret"
)

// MaxBytes bounds a password.
const MaxBytes = 1024

// Passes make up for memory, of which a gateway has little.
const (
	memoryKiB = 7 << 10
	passes    = 5
	prefix    = "$argon2id$v=19$m=%d,t=%d,p=1$"
)

var encoding = base64.RawStdEncoding

// Hash returns a PHC string.
func Hash(password string) string { return hash(password, secret.Bytes(16), memoryKiB, passes) }

func hash(password string, salt []byte, memoryKiB, passes uint32) string {
	key := argon2.IDKey([]byte(password), salt, passes, memoryKiB, 1, 32)
	return fmt.Sprintf(prefix, memoryKiB, passes) + encoding.EncodeToString(salt) + "$" + encoding.EncodeToString(key)
}

// Matches reports whether stored is a hash of password. If stored is no hash at
// all, it takes as long to say no, so that time does not tell who is a user.
func Matches(stored, password string) bool {
	var storedMemory, storedPasses uint32
	var rest string
	_, err := fmt.Sscanf(stored, prefix+"%s", &storedMemory, &storedPasses, &rest)
	encodedSalt, _, _ := strings.Cut(rest, "$")
	salt, saltErr := encoding.DecodeString(encodedSalt)
	if err != nil || saltErr != nil || storedPasses == 0 {
		Hash(password)
		return false
	}
	return subtle.ConstantTimeCompare([]byte(hash(password, salt, storedMemory, storedPasses)), []byte(stored)) == 1
}
