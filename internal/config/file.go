package config

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"
	"unicode"

	"github.com/pelletier/go-toml/v2"

	"github.com/edgeauth/edgeauth/internal/fileio"
)

const (
	maxConfigBytes = 1 * fileio.MiB
	// notUTF8 stands in for the bytes of another encoding.
	notUTF8 = "\ufffd"
	// backslashAdvice is for the paths of Windows.
	backslashAdvice = "a backslash in double quotes starts an escape; write a path with / or in 'single quotes'"
)

// Read reads and checks a file. If there is none, it returns the defaults.
func Read(path string) (*Config, error) {
	data, err := fileio.ReadFile(path, maxConfigBytes)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, err
	}
	c, err := Parse(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return c, nil
}

// Parse reads and checks the content of a file.
func Parse(data []byte) (*Config, error) {
	text := bytes.ToValidUTF8(fileio.DecodeDocument(data), []byte(notUTF8)) // comments come in any code page
	// First, because a newer file's keys would only be called unknown.
	var head struct {
		Version int `toml:"version"`
	}
	if toml.Unmarshal(text, &head) == nil && head.Version > formatVersion {
		return nil, fmt.Errorf("it has format version %d, and this program reads up to %d; upgrade edgeauth",
			head.Version, formatVersion)
	}
	c := Default()
	err := toml.NewDecoder(bytes.NewReader(text)).DisallowUnknownFields().Decode(c)
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		line, _ := unknown.Errors[0].Position()
		key := strings.Join(unknown.Errors[0].Key(), ".")
		key = key[:min(len(key), 100)] // comparing a long one with every known key would take minutes
		return nil, fmt.Errorf("line %d: unknown key %q; did you mean %q?", line, key, nearestKey(key))
	}
	if malformed, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := malformed.Position()
		return nil, fmt.Errorf("line %d: %s", line, explain(malformed, text))
	}
	if err != nil {
		return nil, err
	}
	var tables map[string]any
	if err := toml.Unmarshal(text, &tables); err != nil {
		return nil, err
	}
	if err := cmp.Or(checkSpellings(tables), checkTexts("", tables)); err != nil {
		return nil, err
	}
	return c, c.check()
}

// checkSpellings finds a key that stands twice, which the decoder misses if the two differ in letter case.
func checkSpellings(value any) (err error) {
	switch value := value.(type) {
	case []any:
		for _, item := range value {
			err = cmp.Or(err, checkSpellings(item))
		}
	case map[string]any:
		spellings := map[string]string{}
		for key, member := range value {
			if other, twice := spellings[strings.ToLower(key)]; twice {
				return fmt.Errorf("%q and %q are the same key; keep one", min(key, other), max(key, other))
			}
			spellings[strings.ToLower(key)] = key
			if key != "client_keys" { // whose keys are client IDs
				err = cmp.Or(err, checkSpellings(member))
			}
		}
	}
	return err
}

// checkTexts finds a value that is valid TOML and yet not what was typed: letters of a legacy code page, or a path
// such as "logs\today", in which \t is a tab. key is the dotted key of value.
func checkTexts(key string, value any) (err error) {
	switch value := value.(type) {
	case []any:
		for _, item := range value {
			err = cmp.Or(err, checkTexts(key, item))
		}
	case map[string]any:
		for name, member := range value {
			err = cmp.Or(err, checkTexts(strings.TrimPrefix(key+"."+name, "."), member))
		}
	case string:
		if strings.Contains(value, notUTF8) {
			return fmt.Errorf("%s has a character in another encoding; save the file as UTF-8", key)
		}
		isPath := strings.HasSuffix(key, "file") || strings.HasSuffix(key, "files") ||
			strings.Contains(key, "client_keys")
		if isPath && strings.ContainsFunc(value, unicode.IsControl) {
			return fmt.Errorf("%s is %q: %s", key, value, backslashAdvice)
		}
	}
	return err
}
