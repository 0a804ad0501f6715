package config

import (
	"bytes"
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"github.com/edgeauth/edgeauth/internal/fileio"
)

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
		number--
		if number == 0 {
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
			keys = append(keys, prefix+name)
			keys = append(keys, configKeys(prefix+name+".", field.Type)...)
		}
	}
	return keys
}

// nearestKey also finds a key that is spelt right and stands in the wrong table.
func nearestKey(key string) string {
	last := func(dotted string) string { return dotted[strings.LastIndexByte(dotted, '.')+1:] }
	distance := func(known string) int {
		return min(EditDistance(key, known), 1+EditDistance(last(key), last(known)))
	}
	known := configKeys("", reflect.TypeFor[Config]())
	return slices.MinFunc(known, func(a, b string) int { return distance(a) - distance(b) })
}
