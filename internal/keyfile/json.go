package keyfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/fileio"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
	"github.com/edgeauth/edgeauth/internal/wire/strictjson"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

var errFirmwareCredentials = errors.New("these are credentials for firmware; give those of --out-format json")

// ReadJSON decodes a file of credentials. Its errors give the place, and quote no value.
func ReadJSON[T any](path string, into *T) error {
	_, err := parseFile(path, func(data []byte) (*T, error) { return into, decodeJSON(data, into) })
	return err
}

func decodeJSON[T any](data []byte, into *T) error {
	if isFirmwareCredentials(data) {
		return errFirmwareCredentials
	}
	text := withoutComments(fileio.DecodeDocument(data))
	if err := checkJSON(text); err != nil {
		return err
	}
	err := json.Unmarshal(text, into)
	if mistyped, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return fmt.Errorf("%s cannot be a JSON %s", mistyped.Field, mistyped.Value)
	}
	return err
}

// isFirmwareCredentials recognises what --out-format cbor and --out-format c write.
func isFirmwareCredentials(data []byte) bool {
	members, _ := strictcbor.Map[struct {
		ClientID strictcbor.Value `cbor:"client_id"`
		Audience strictcbor.Value `cbor:"audience"`
	}](data)
	return members.ClientID.Present() || members.Audience.Present() || bytes.Contains(data, []byte("#define EDGEAUTH_"))
}

// checkJSON says why text is not one JSON object whose members have distinct names.
func checkJSON(text []byte) error {
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(text, new(json.RawMessage))); ok {
		return explainJSON(text, int(syntax.Offset))
	}
	members, err := strictjson.Parse(string(text))
	if err != nil {
		return err
	}
	// encoding/json ignores letter case, and would let the last spelling win.
	seen := map[string]bool{}
	for _, member := range members {
		name := strings.ToLower(member.Name)
		if seen[name] {
			return fmt.Errorf("the member %.40q appears twice, in different letter case", name)
		}
		seen[name] = true
	}
	return nil
}

// explainJSON names the line and the cause of a syntax error, which the decoder found after reading offset bytes.
func explainJSON(text []byte, offset int) error {
	if len(bytes.TrimSpace(text)) == 0 {
		return errEmpty
	}
	at := min(max(offset, 1), len(text)) - 1
	before := bytes.TrimSpace(text[:at])
	cause := "the JSON is malformed"
	switch found := text[at]; {
	case fileio.PastedCharacter(text[at:]) != "":
		cause = fileio.PastedCharacter(text[at:])
	case !bytes.HasPrefix(bytes.TrimSpace(text), []byte("{")):
		cause = "it is not a JSON object"
	case found == '/' || found == '#':
		cause = "a comment must have a line of its own, and start with // or #"
	case found == '\'':
		cause = "JSON needs double quotes"
	case (found == '}' || found == ']') && bytes.HasSuffix(before, []byte(",")):
		cause = "JSON allows no comma before a closing bracket"
	case json.Valid(before):
		cause = "more text follows the JSON object"
	case offset >= len(text):
		cause = "the JSON is malformed, or was cut off"
	case found == '\n':
		cause = "a value is broken over two lines, or lacks its closing quote"
	}
	return fmt.Errorf("line %d: %s", 1+bytes.Count(text[:at], []byte("\n")), cause)
}

// parseJSONKey takes a JWK, a JWK Set of one, or what "resource add --json" printed.
func parseJSONKey(text []byte) (*core.Key, error) {
	if err := checkJSON(text); err != nil {
		return nil, err
	}
	var wrapper struct {
		Keys []json.RawMessage `json:"keys"`
		Key  json.RawMessage   `json:"key"`
	}
	if json.Unmarshal(text, &wrapper) != nil {
		return jwt.ParseKey(text)
	}
	switch {
	case len(wrapper.Keys) > 1:
		return nil, fmt.Errorf("the JWK Set has %d keys; give a file with one", len(wrapper.Keys))
	case len(wrapper.Keys) == 1:
		text = wrapper.Keys[0]
	case wrapper.Key != nil:
		text = wrapper.Key
	}
	return jwt.ParseKey(text)
}
