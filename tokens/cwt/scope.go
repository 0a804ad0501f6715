package cwt

import (
	"errors"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
)

// MarshalScope writes a scope as one CBOR item. If every scope token is a permission such as GET:/temp, the item is a
// byte string of AIF (RFC 9237). Otherwise it is text. An empty scope gives nil.
//
// Deprecated: Exported only for edgeauth's own packages. It keeps working, but new code should not need it.
func MarshalScope(scope core.Scope) ([]byte, error) {
	if len(scope) == 0 {
		return nil, nil
	}
	permissions, allArePermissions := scope.Permissions()
	if !allArePermissions {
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
//
// Deprecated: Exported only for edgeauth's own packages. It keeps working, but new code should not need it.
func ParseScope(item []byte) (core.Scope, error) {
	aif, isBinary := strictcbor.Value(item).Bytes()
	if !isBinary {
		var read strictcbor.Reader
		text := read.Text("scope", item)
		if read.Err != nil {
			return nil, read.Err
		}
		return core.ParseScope(text)
	}
	errNotAIF := errors.New("a binary scope must be AIF: an array of [path, methods] that allows something")
	entries, _ := strictcbor.Value(aif).Array()
	var scope core.Scope
	for _, entry := range entries {
		pair, _ := entry.Array()
		if len(pair) != 2 {
			return nil, errNotAIF
		}
		localPart, _ := pair[0].Text()
		methods, ok := pair[1].Int()
		// A space would start another scope token.
		isOnePath := strings.HasPrefix(localPart, "/") && !strings.Contains(localPart, " ")
		if !ok || methods < 0 || !isOnePath {
			return nil, errNotAIF
		}
		scope = append(scope, core.Permission{LocalPart: localPart, Methods: uint64(methods)}.Rights()...)
	}
	// An empty scope would mean everything that a client may have.
	if len(scope) == 0 {
		return nil, errNotAIF
	}
	return core.ParseScope(scope.String())
}
