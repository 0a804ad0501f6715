package main

// #include "types.h"
import "C"

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"unsafe"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/internal/keyfile"
)

type codedError struct {
	error
	code C.int
}

func badArgument(err error) error { return codedError{err, C.EDGEAUTH_BAD_ARGUMENT} }

func require[T any](name string, pointer *T) error {
	if pointer == nil {
		return fmt.Errorf("%s is NULL", name)
	}
	return nil
}

// set fills in a result, unless the caller wants none.
func set[T any](result **T, value *T) {
	if result != nil {
		*result = value
	}
}

// report turns the outcome of call into a code and a message. It recovers from a panic, which would
// otherwise end the caller's process.
func report(message **C.char, call func() error) (code C.int) {
	var err error
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("internal error: %v", cause)
		}
		set(message, nil)
		if err == nil {
			return
		}
		code = C.EDGEAUTH_FAILED
		if coded, ok := errors.AsType[codedError](err); ok {
			code = coded.code
		}
		if message != nil {
			*message = C.CString(err.Error())
		}
	}()
	err = call()
	return C.EDGEAUTH_OK
}

func goBytes(name string, data *C.uint8_t, size C.size_t) ([]byte, error) {
	isMissing := data == nil && size > 0
	if isMissing || size > keyfile.MaxBytes {
		return nil, fmt.Errorf("%s is NULL with a size, or larger than 1 MiB", name)
	}
	return bytes.Clone(unsafe.Slice((*byte)(data), size)), nil
}

// cBytes copies data to C memory. It adds a NUL, so that text can be printed.
func cBytes(data []byte) (*C.uint8_t, C.size_t) {
	return (*C.uint8_t)(C.CBytes(slices.Concat(data, []byte{0}))), C.size_t(len(data))
}

func newToken(minted edgeauth.MintedToken) *C.edgeauth_token {
	token := (*C.edgeauth_token)(C.CBytes(make([]byte, C.sizeof_edgeauth_token)))
	token.token, token.token_size = cBytes(minted.Token)
	token.secret, token.secret_size = cBytes(minted.Secret)
	token.key_id = C.CString(minted.KeyID)
	token.scope = C.CString(minted.Scope.String())
	token.expires = C.int64_t(minted.Expires.Unix())
	return token
}

func newClaims(verdict edgeauth.Verdict) *C.edgeauth_claims {
	claims := (*C.edgeauth_claims)(C.CBytes(make([]byte, C.sizeof_edgeauth_claims)))
	claims.issuer = C.CString(verdict.Issuer)
	claims.subject = C.CString(verdict.Subject)
	claims.client_id = C.CString(verdict.ClientID)
	claims.scope = C.CString(verdict.Scope)
	claims.expires = C.int64_t(verdict.Expires.Unix())
	return claims
}

func free[T any](pointers ...*T) {
	for _, pointer := range pointers {
		C.free(unsafe.Pointer(pointer))
	}
}

//export edgeauth_free_token
func edgeauth_free_token(token *C.edgeauth_token) {
	if token != nil {
		clear(unsafe.Slice(token.secret, token.secret_size))
		free(token.token, token.secret)
		free(token.key_id, token.scope)
		free(token)
	}
}

//export edgeauth_free_claims
func edgeauth_free_claims(claims *C.edgeauth_claims) {
	if claims != nil {
		free(claims.issuer, claims.subject, claims.client_id, claims.scope)
		free(claims)
	}
}

//export edgeauth_free_message
func edgeauth_free_message(message *C.char) { free(message) }
