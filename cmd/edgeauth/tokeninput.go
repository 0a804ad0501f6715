package main

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"os"
	"strings"
	"unicode/utf8"

	"github.com/edgeauth/edgeauth/internal/fileio"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/tokens/cwt"
)

// readToken takes a token, the name of a file that holds one, or "-" for
// standard input. It returns a JWT as text and a CWT as binary.
func (a *app) readToken(argument string) ([]byte, error) {
	token, err := a.readTokenArgument(argument)
	if err != nil {
		return nil, err
	}
	if text := fileio.DecodeDocument(token); utf8.Valid(text) {
		token = tokenFromText(string(text))
	}
	if len(token) == 0 {
		return nil, errors.New("the token is empty")
	}
	// An ACE token response has the token under the same CBOR key as an upload.
	if upload, err := ace.ParseUpload(token); err == nil {
		return upload.Token, nil
	}
	return token, nil
}

func (a *app) readTokenArgument(argument string) ([]byte, error) {
	if argument == "-" {
		return fileio.ReadAll(standardInput, a.stdin, keyfile.MaxBytes)
	}
	if _, err := os.Stat(argument); err == nil {
		return keyfile.ReadBytes(argument)
	}
	return []byte(argument), nil
}

// tokenFromText finds the token in pasted text, which may be a whole token response or an Authorization header, and
// may have line breaks. It decodes a CWT from hex or base64.
func tokenFromText(text string) []byte {
	var response struct {
		AccessToken string `json:"access_token"`
	}
	if json.Unmarshal([]byte(text), &response) == nil && response.AccessToken != "" {
		text = response.AccessToken
	}
	words := strings.Fields(text)
	for _, prefix := range []string{"Authorization:", "DPoP", "Bearer"} {
		if len(words) > 1 && strings.EqualFold(words[0], prefix) {
			words = words[1:]
		}
	}
	text = strings.Trim(strings.Join(words, ""), `"'`)
	if binary, err := hex.DecodeString(strings.NewReplacer("0x", "", ":", "", ",", "").Replace(text)); err == nil {
		return binary
	}
	binary, err := b64.Decode(strings.NewReplacer("+", "-", "/", "_", "=", "").Replace(text))
	if err == nil && (cwt.Codec{}).Recognizes(binary) {
		return binary
	}
	return []byte(text)
}
