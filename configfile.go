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

	"github.com/pelletier/go-toml/v2"

	"github.com/edgeauth/edgeauth/internal/textfile"
)

const maxConfigBytes = 1 * textfile.MiB

// readConfig returns the defaults if there is no file.
func readConfig(path string) (*config, error) {
	data, err := textfile.ReadFile(path, maxConfigBytes)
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
	text := bytes.ToValidUTF8(textfile.DecodeDocument(data), []byte("\ufffd")) // comments come in any code page
	// First, because a newer file's keys would only be called unknown.
	var head struct {
		Version int `toml:"version"`
	}
	if toml.Unmarshal(text, &head) == nil && head.Version > configVersion {
		return nil, fmt.Errorf("it has format version %d, and this program reads up to %d; upgrade edgeauth", head.Version, configVersion)
	}
	c := defaultConfig()
	err := toml.NewDecoder(bytes.NewReader(text)).DisallowUnknownFields().Decode(c)
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		line, _ := unknown.Errors[0].Position()
		key := strings.Join(unknown.Errors[0].Key(), ".")
		return nil, fmt.Errorf("line %d: unknown key %q; did you mean %q?", line, key, nearestKey(key))
	}
	if malformed, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := malformed.Position()
		return nil, fmt.Errorf("line %d: %s", line, explain(malformed))
	}
	if err != nil {
		return nil, err
	}
	var tables map[string]any
	if err := cmp.Or(toml.Unmarshal(text, &tables), checkSpellings(tables)); err != nil {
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

// explain keeps the names of Go types out of the decoder's message.
func explain(err *toml.DecodeError) string {
	text := strings.TrimPrefix(err.Error(), "toml: ")
	if rest, mistyped := strings.CutPrefix(text, "cannot decode TOML "); mistyped {
		kind, _, _ := strings.Cut(rest, " into ")
		goType := rest[strings.LastIndexByte(rest, ' ')+1:]
		wanted := map[string]string{"bool": "true or false", "int": "a whole number"}[goType]
		if strings.HasPrefix(goType, "[]") {
			wanted = "a list, or for tables [[double brackets]]"
		}
		return fmt.Sprintf("this is a TOML %s, and must be %s", kind, cmp.Or(wanted, "text in quotes, or a table where the file shows one"))
	}
	// The decoder names the first byte of a character as if it were all of it.
	if strings.Contains(text, "U+00C2") {
		return "a no-break space, or another sign beyond ASCII, stands outside quotes"
	}
	return text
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
		return min(textfile.EditDistance(key, known), 1+textfile.EditDistance(last(key), last(known)))
	}
	return slices.MinFunc(configKeys("", reflect.TypeFor[config]()), func(a, b string) int { return distance(a) - distance(b) })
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
