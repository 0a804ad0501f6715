// Package keyfile reads the files of keys, certificates and credentials that users provide. It detects the format from
// the content, and accepts every variant whose meaning is clear. It is not for keys that come with a request.
package keyfile

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"regexp"
	"slices"
	"sync"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/fileio"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
	"github.com/edgeauth/edgeauth/tokens/cwt"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// ErrUnknownFormat is the error for content that does not look like a key at all.
var ErrUnknownFormat = errors.New(
	"this is no P-256, P-384, Ed25519 or RSA key in PEM, DER, JWK, COSE_Key, OpenSSH or hex form")

// Read returns the one key of a file.
func Read(path string) (*core.Key, error) { return parseFile(path, Parse) }

// ReadAll is like Read, and also accepts a JWK Set with several keys, or a resource server's credentials.
func ReadAll(path string) ([]*core.Key, error) { return parseFile(path, ParseAll) }

// ParseAll is ReadAll for the content of a file.
func ParseAll(data []byte) (keys []*core.Key, _ error) {
	text := withoutComments(fileio.DecodeDocument(data))
	set, _ := jwt.ParseKeySet(text)
	for _, member := range set {
		keys = append(keys, member.Key)
	}
	if len(keys) > 0 {
		return keys, nil
	}
	parts := credentialKeys(text)
	if parts == nil {
		parts = []json.RawMessage{data}
	}
	for _, part := range parts {
		key, err := Parse(part)
		if err != nil {
			return nil, err
		}
		keys = append(keys, key)
	}
	return keys, nil
}

// credentialKeys returns the JWKs in a resource server's credentials, or nil if text is something else.
func credentialKeys(text []byte) []json.RawMessage {
	var credentials struct {
		Key       json.RawMessage   `json:"key"`
		MACKey    json.RawMessage   `json:"mac_key"`
		IssuerKey json.RawMessage   `json:"issuer_key"`
		OldKeys   []json.RawMessage `json:"old_keys"`
	}
	if decodeJSON(text, &credentials) != nil || credentials.Key == nil {
		return nil
	}
	current := []json.RawMessage{credentials.Key, credentials.MACKey, credentials.IssuerKey}
	all := slices.Concat(credentials.OldKeys, current)
	return slices.DeleteFunc(all, func(jwk json.RawMessage) bool { return jwk == nil })
}

// ForEncryption returns key with a key transport algorithm. If it has none, it gets the usual one for its type.
func ForEncryption(key *core.Key) (*core.Key, error) {
	algorithm := core.ECDHESA256KW
	switch own := key.Algorithm(); {
	case own.IsKeyTransport():
		return key, nil
	case own == core.RS256 || own == core.PS256:
		algorithm = core.RSAOAEP256
	case own != core.ES256 && own != core.ES384:
		return nil, errors.New("an encryption key must be a P-256, P-384 or RSA key")
	}
	if key.Signer() != nil {
		return core.NewPrivateKey(key.ID(), algorithm, key.Signer())
	}
	return core.NewPublicKey(key.ID(), algorithm, key.Public())
}

// Parse is Read for the content of a file.
func Parse(data []byte) (*core.Key, error) {
	if isFirmwareCredentials(data) {
		return nil, errFirmwareCredentials
	}
	key, err := parseBinary(data)
	if !errors.Is(err, ErrUnknownFormat) {
		return key, err
	}
	text := fileio.DecodeDocument(data)
	key, err = parseText(withoutComments(text))
	if errors.Is(err, ErrUnknownFormat) {
		return nil, explainUnknown(text)
	}
	return key, err
}

// explainUnknown looks for a key within text that is in no known format.
func explainUnknown(text []byte) error {
	switch {
	case hexRun().Match(withoutComments(text)):
		return errors.New("it looks like a key in hex, with other text; remove that, or start its lines with #")
	case hexRun().Match(text), sshKeyPattern().Match(text), bytes.Contains(text, []byte(pemBegin)):
		return errors.New("the key is commented out")
	}
	return ErrUnknownFormat
}

// parseBinary reads a raw point, a COSE_Key or DER. The point comes first, since it can start with any byte.
func parseBinary(data []byte) (*core.Key, error) {
	if public := findPoint(data); public != nil {
		return core.NewPublicKey("", "", public)
	}
	if strictcbor.Value(data).IsMap() {
		return cwt.ParsePrivateKey(data)
	}
	if startsAsDER(data) {
		return parseDERKey(data)
	}
	return nil, ErrUnknownFormat
}

func parseText(text []byte) (*core.Key, error) {
	if digits := hexDigits(text); digits != nil {
		return parseHexKey(digits)
	}
	switch trimmed := bytes.TrimSpace(text); {
	case bytes.HasPrefix(trimmed, []byte("{")):
		return parseJSONKey(text)
	case bytes.Contains(text, []byte("BEGIN SSH2 PUBLIC KEY")):
		return nil, errRFC4716
	case bytes.HasPrefix(trimmed, []byte("PuTTY-User-Key-File")):
		return nil, errPuTTY
	case bytes.Contains(text, []byte("BEGIN ")) && bytes.Contains(text, []byte("END ")),
		bytes.Contains(text, []byte(pemBegin)):
		return parsePEMKey(text)
	case sshKeyPattern().Match(text):
		return parseSSHPublic(text)
	}
	data, isBase64 := decodeBase64(text)
	if !isBase64 {
		return nil, ErrUnknownFormat
	}
	if isWholeFile(data) {
		return nil, errBase64File
	}
	return parseBinary(data)
}

// decodeBase64 reads the body of a PEM block, as it is pasted into a cell or a setting.
func decodeBase64(text []byte) ([]byte, bool) {
	letters := bytes.TrimRight(bytes.Join(bytes.Fields(text), nil), "=")
	for _, encoding := range []*base64.Encoding{base64.RawStdEncoding, base64.RawURLEncoding} {
		if data, err := encoding.AppendDecode(nil, letters); err == nil {
			return data, true
		}
	}
	return nil, false
}

// withoutComments empties the lines that start with #, ; or //, so that a key which was disabled stays disabled.
func withoutComments(text []byte) []byte {
	var kept []byte
	for line := range bytes.Lines(text) {
		if isComment(bytes.TrimSpace(line)) {
			line = []byte("\n")
		}
		kept = append(kept, line...)
	}
	return kept
}

func isComment(line []byte) bool {
	if bytes.HasPrefix(line, []byte("//")) {
		return !base64Line().Match(line) // which can start with two slashes too
	}
	return bytes.HasPrefix(line, []byte("#")) || bytes.HasPrefix(line, []byte(";"))
}

var base64Line = lazyPattern(`^[A-Za-z0-9+/]+=*$`)

// lazyPattern compiles on first use, which keeps the start of the program short.
func lazyPattern(pattern string) func() *regexp.Regexp {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(pattern) })
}
