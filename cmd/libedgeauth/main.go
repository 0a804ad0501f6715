// Command libedgeauth is the C library. edgeauth.h describes it, and "make lib" builds it.
package main

// #include "types.h"
import "C"

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

func main() {}

// C cannot hold a Go pointer, so an open directory is known by a number. No number is used twice.
var (
	directories   sync.Map
	lastDirectory atomic.Uint64
)

var errNoDirectory = badArgument(errors.New("the directory is not open"))

func findDirectory(directory C.edgeauth_directory) (*edgeauth.Admin, error) {
	if admin, found := directories.Load(directory); found {
		return admin.(*edgeauth.Admin), nil
	}
	return nil, errNoDirectory
}

//export edgeauth_open
func edgeauth_open(
	dir *C.const_char,
	unlock *C.const_byte,
	unlockSize C.size_t,
	directory *C.edgeauth_directory,
	message **C.char,
) C.int {
	return report(message, func() error {
		secret, err := goBytes("unlock", unlock, unlockSize)
		if err := errors.Join(err, require("dir", dir), require("directory", directory)); err != nil {
			return badArgument(err)
		}
		*directory = 0
		if _, err := os.Stat(filepath.Join(C.GoString(dir), "keystore.json")); err != nil {
			return fmt.Errorf("the directory has not been set up: %w", err)
		}
		var options []edgeauth.Option
		if secret != nil {
			options = append(options, edgeauth.WithUnlock(func() ([]byte, error) { return secret, nil }))
		}
		admin, err := edgeauth.OpenAdmin(C.GoString(dir), options...)
		if err != nil {
			return err
		}
		*directory = C.edgeauth_directory(lastDirectory.Add(1))
		directories.Store(*directory, admin)
		return nil
	})
}

//export edgeauth_close
func edgeauth_close(directory C.edgeauth_directory, message **C.char) C.int {
	return report(message, func() error {
		if admin, found := directories.LoadAndDelete(directory); found {
			return admin.(*edgeauth.Admin).Close()
		}
		return errNoDirectory
	})
}

//export edgeauth_mint
func edgeauth_mint(
	directory C.edgeauth_directory,
	request *C.const_mint_request,
	token **C.edgeauth_token,
	message **C.char,
) C.int {
	return report(message, func() error {
		set(token, nil)
		admin, err := findDirectory(directory)
		if err := errors.Join(err, require("request", request), require("token", token)); err != nil {
			return badArgument(err)
		}
		wanted, err := mintRequest(request)
		if err != nil {
			return badArgument(err)
		}
		minted, err := admin.Mint(context.Background(), wanted)
		if err != nil {
			return err
		}
		*token = newToken(minted)
		return nil
	})
}

func mintRequest(in *C.const_mint_request) (edgeauth.MintRequest, error) {
	scope, scopeErr := core.ParseScope(C.GoString(in.scope))
	content, keyErr := goBytes("key", in.key, in.key_size)
	if err := errors.Join(scopeErr, keyErr, require("client_id", in.client_id)); err != nil {
		return edgeauth.MintRequest{}, err
	}
	request := edgeauth.MintRequest{
		ClientID: C.GoString(in.client_id),
		Audience: C.GoString(in.audience),
		Scope:    scope,
		Lifetime: time.Duration(in.lifetime_seconds) * time.Second,
		Format:   core.Format(C.GoString(in.format)),
		Profile:  core.Profile(C.GoString(in.profile)),
	}
	if in.key == nil {
		return request, nil
	}
	key, err := keyfile.Parse(content)
	if err != nil {
		return edgeauth.MintRequest{}, err
	}
	request.Key, err = jwt.MarshalKey(key)
	return request, err
}

//export edgeauth_verify
func edgeauth_verify(
	directory C.edgeauth_directory,
	token *C.const_byte,
	tokenSize C.size_t,
	audience *C.const_char,
	claims **C.edgeauth_claims,
	message **C.char,
) C.int {
	check := func(raw []byte, audience string) (edgeauth.Verdict, error) {
		admin, err := findDirectory(directory)
		if err != nil {
			return edgeauth.Verdict{}, err
		}
		return admin.Verify(context.Background(), raw, audience)
	}
	return verify(token, tokenSize, audience, claims, message, check)
}

//export edgeauth_verify_with_key
func edgeauth_verify_with_key(
	key *C.const_byte,
	keySize C.size_t,
	token *C.const_byte,
	tokenSize C.size_t,
	audience *C.const_char,
	claims **C.edgeauth_claims,
	message **C.char,
) C.int {
	check := func(raw []byte, audience string) (edgeauth.Verdict, error) {
		content, err := goBytes("key", key, keySize)
		if err != nil {
			return edgeauth.Verdict{}, badArgument(err)
		}
		keys, err := keyfile.ParseAll(content)
		if err != nil {
			return edgeauth.Verdict{}, badArgument(err)
		}
		return edgeauth.VerifyWithKeys(context.Background(), raw, audience, keys...)
	}
	return verify(token, tokenSize, audience, claims, message, check)
}

// verify is the common part of both verify functions. It requires an audience, because a caller may look only at the
// returned code, and would then accept a token for any audience.
func verify(token *C.const_byte, size C.size_t, audience *C.const_char, claims **C.edgeauth_claims, message **C.char,
	check func(token []byte, audience string) (edgeauth.Verdict, error),
) C.int {
	return report(message, func() error {
		set(claims, nil)
		raw, err := goBytes("token", token, size)
		if C.GoString(audience) == "" {
			err = errors.Join(err, errors.New("audience is required"))
		}
		if err != nil {
			return badArgument(err)
		}
		verdict, err := check(raw, C.GoString(audience))
		if err != nil {
			return err
		}
		if !verdict.Valid {
			return invalidToken(verdict)
		}
		if claims != nil {
			*claims = newClaims(verdict)
		}
		return nil
	})
}

// invalidToken returns an error that names each failed check.
func invalidToken(verdict edgeauth.Verdict) error {
	var problems []string
	for _, step := range verdict.Steps {
		if step.Problem != "" {
			problems = append(problems, step.Check+": "+step.Problem)
		}
	}
	return codedError{errors.New(strings.Join(problems, "; ")), C.EDGEAUTH_INVALID_TOKEN}
}
