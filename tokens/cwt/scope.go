package cwt

import (
	"errors"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
)

// MarshalScope writes a scope as one CBOR item: a byte string of AIF (RFC 9237)
// if all its rights are permissions, and else text. An empty scope gives nil.
func MarshalScope(scope core.Scope) ([]byte, error) {
	if len(scope) == 0 {
		return nil, nil
	}
	permissions, only := scope.Permissions()
	if !only {
		return strictcbor.Marshal(scope.String())
	}
	entries := make([]aifEntry, len(permissions))
	for i, permission := range permissions {
		entries[i] = aifEntry{LocalPart: permission.LocalPart, Methods: permission.Methods}
	}
	aif, err := strictcbor.Marshal(entries)
	if err != nil {
		return nil, err
	}
	return strictcbor.Marshal(aif)
}

type aifEntry struct {
	_         struct{} `cbor:",toarray"`
	LocalPart string
	Methods   uint64
}

// ParseScope reads what MarshalScope writes.
func ParseScope(item []byte) (core.Scope, error) {
	aif, isBinary := strictcbor.Value(item).Bytes()
	if !isBinary {
		var read strictcbor.Reader
		if text := read.Text("scope", item); read.Err == nil {
			return core.ParseScope(text)
		}
		return nil, read.Err
	}
	errNotAIF := errors.New("a binary scope must be AIF: an array of [path, methods] that allows something")
	entries, _ := strictcbor.Value(aif).Array()
	var rights core.Scope
	for _, entry := range entries {
		pair, _ := entry.Array()
		if len(pair) != 2 {
			return nil, errNotAIF
		}
		localPart, _ := pair[0].Text()
		methods, ok := pair[1].Int()
		// A space would start another right.
		if !ok || methods < 0 || !strings.HasPrefix(localPart, "/") || strings.Contains(localPart, " ") {
			return nil, errNotAIF
		}
		rights = append(rights, core.Permission{LocalPart: localPart, Methods: uint64(methods)}.Rights()...)
	}
	// An empty scope would stand for all that a client may have.
	if len(rights) == 0 {
		return nil, errNotAIF
	}
	return core.ParseScope(rights.String())
}
