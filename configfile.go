package edgeauth

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"unicode"

	settings "github.com/edgeauth/edgeauth/internal/config"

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

// readConfig returns the defaults if there is no file.
func readConfig(path string) (*config, error) {
	data, err := fileio.ReadFile(path, maxConfigBytes)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, err
	}
	c, err := parseConfig(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return c, nil
}

func parseConfig(data []byte) (*config, error) {
	text := bytes.ToValidUTF8(fileio.DecodeDocument(data), []byte(notUTF8)) // comments come in any code page
	// First, because a newer file's keys would only be called unknown.
	var head struct {
		Version int `toml:"version"`
	}
	if toml.Unmarshal(text, &head) == nil && head.Version > configVersion {
		return nil, fmt.Errorf("it has format version %d, and this program reads up to %d; upgrade edgeauth",
			head.Version, configVersion)
	}
	c := defaultConfig()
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
		spelt := map[string]string{}
		for key, member := range value {
			if other, twice := spelt[strings.ToLower(key)]; twice {
				return fmt.Errorf("%q and %q are the same key; keep one", min(key, other), max(key, other))
			}
			if spelt[strings.ToLower(key)] = key; key != "client_keys" { // whose keys are client IDs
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

// explain rewrites the decoder's message about document, which names Go types and single bytes.
func explain(err *toml.DecodeError, document []byte) string {
	text := strings.TrimPrefix(err.Error(), "toml: ")
	if rest, mistyped := strings.CutPrefix(text, "cannot decode TOML "); mistyped {
		kind, _, _ := strings.Cut(rest, " into ")
		goType := rest[strings.LastIndexByte(rest, ' ')+1:]
		wanted := map[string]string{"bool": "true or false", "int": "a whole number"}[goType]
		if strings.HasPrefix(goType, "[]") {
			wanted = "a list, or for tables [[double brackets]]"
		}
		wanted = cmp.Or(wanted, "text in quotes, or a table where the file shows one")
		return fmt.Sprintf("this is a TOML %s, and must be %s", kind, wanted)
	}
	return cmp.Or(explainSyntax(text, lineOf(err, document)), text)
}

func lineOf(err *toml.DecodeError, document []byte) []byte {
	number, _ := err.Position()
	for line := range bytes.Lines(document) {
		if number--; number == 0 {
			return line
		}
	}
	return nil
}

// explainSyntax names the usual causes of a syntax error in line, or returns "". It quotes no value.
func explainSyntax(message string, line []byte) string {
	code, _, _ := bytes.Cut(line, []byte("#"))
	for at := range string(code) {
		if cause := fileio.PastedCharacter(code[at:]); cause != "" {
			return cause
		}
	}
	code = bytes.TrimSpace(code)
	_, value, hasValue := bytes.Cut(code, []byte("="))
	isBare := hasValue && !bytes.ContainsAny(value, `"'[{`)
	switch {
	case bytes.HasPrefix(code, []byte(";")), bytes.HasPrefix(code, []byte("//")):
		return "a comment starts with #"
	case strings.Contains(message, "escape"):
		return backslashAdvice
	case hasValue && len(value) == 0:
		return "the value is missing"
	case isBare && strings.Contains(message, "U+"):
		return "text must stand in quotes, and true and false in lower case"
	case strings.Contains(message, "cannot have new lines"):
		return "the closing quote is missing"
	}
	return ""
}

// configKeys lists the dotted keys of a part of the configuration, tables included.
func configKeys(prefix string, part reflect.Type) (keys []string) {
	if part.Kind() == reflect.Slice {
		part = part.Elem()
	}
	if part.Kind() != reflect.Struct {
		return nil
	}
	for field := range part.Fields() {
		if name := field.Tag.Get("toml"); name != "" {
			keys = append(append(keys, prefix+name), configKeys(prefix+name+".", field.Type)...)
		}
	}
	return keys
}

// nearestKey also finds a key that is spelt right and stands in the wrong table.
func nearestKey(key string) string {
	last := func(dotted string) string { return dotted[strings.LastIndexByte(dotted, '.')+1:] }
	distance := func(known string) int {
		return min(settings.EditDistance(key, known), 1+settings.EditDistance(last(key), last(known)))
	}
	known := configKeys("", reflect.TypeFor[config]())
	return slices.MinFunc(known, func(a, b string) int { return distance(a) - distance(b) })
}

// checkNumbers keeps a zero from silently meaning the default, or no limit.
func checkNumbers[Table any](name string, table Table) error {
	for field, value := range reflect.ValueOf(table).Fields() {
		key := name + "." + field.Tag.Get("toml")
		if value.CanInt() && value.Int() < 1 {
			return fmt.Errorf("%s is %d, and must be 1 or more", key, value.Int())
		}
		if d, ok := reflect.TypeAssert[duration](value); ok && d.text != "" {
			return d.check(key)
		}
	}
	return nil
}
