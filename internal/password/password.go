// Package password hashes people's passwords with Argon2id (RFC 9106).
package password

import (
	"crypto/subtle"
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/crypto/argon2"
	"golang.org/x/text/unicode/norm"

	"github.com/edgeauth/edgeauth/internal/secret"
)

// MaxBytes bounds a password.
const MaxBytes = 1024

// The costs of Argon2id. A gateway has little memory, so the hash uses less of it and makes more passes.
const (
	memoryKiB = 7 << 10
	passes    = 5
	saltBytes = 16
	prefix    = "$argon2id$v=19$m=%d,t=%d,p=1$"
)

var encoding = base64.RawStdEncoding

// Hash returns a PHC string, of the password in its normal form.
func Hash(password string) string {
	return hash(normalize(password), secret.Bytes(saltBytes), memoryKiB, passes)
}

// normalize applies the mappings of the OpaqueString profile (RFC 8265 §4.2.2): every space becomes U+0020,
// and accents are composed. It refuses no character, since passwords that the profile disallows are in use.
func normalize(password string) string {
	mapSpace := func(r rune) rune {
		if unicode.Is(unicode.Zs, r) {
			return ' '
		}
		return r
	}
	if !utf8.ValidString(password) { // mapping would turn all invalid bytes into one character
		return password
	}
	return norm.NFC.String(strings.Map(mapSpace, password))
}

// spellings returns the texts of which a stored hash may have been made. Older hashes are of the password as
// it was typed then: most likely as now, or with combining accents. An ASCII password has one spelling.
func spellings(password string) []string {
	normal := normalize(password)
	all := []string{normal, password, norm.NFD.String(normal)}
	slices.Sort(all)
	return slices.Compact(all)
}

func hash(password string, salt []byte, memoryKiB, passes uint32) string {
	key := argon2.IDKey([]byte(password), salt, passes, memoryKiB, 1, 32)
	return fmt.Sprintf(prefix, memoryKiB, passes) + encoding.EncodeToString(salt) + "$" + encoding.EncodeToString(key)
}

// Matches reports whether stored is a hash of password. It hashes every spelling of the password, even after
// a match and even if stored is no hash at all, so that timing does not reveal which users exist.
func Matches(stored, password string) bool {
	matches := false
	for _, spelling := range spellings(password) {
		if matchesExactly(stored, spelling) {
			matches = true
		}
	}
	return matches
}

func matchesExactly(stored, password string) bool {
	var storedMemory, storedPasses uint32
	var rest string
	_, err := fmt.Sscanf(stored, prefix+"%s", &storedMemory, &storedPasses, &rest)
	encodedSalt, _, _ := strings.Cut(rest, "$")
	salt, saltErr := encoding.DecodeString(encodedSalt)
	isHash := err == nil && saltErr == nil && storedPasses != 0
	if !isHash {
		hash(password, make([]byte, saltBytes), memoryKiB, passes) // takes as long as a real check
		return false
	}
	computed := hash(password, salt, storedMemory, storedPasses)
	return subtle.ConstantTimeCompare([]byte(computed), []byte(stored)) == 1
}
