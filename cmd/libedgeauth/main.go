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

// C cannot hold a Go pointer, so it holds a number, which is never used again.
var (
	folders    sync.Map
	lastFolder atomic.Uint64
)

var errNoFolder = badArgument(errors.New("the folder is not open"))

func findFolder(folder C.edgeauth_folder) (*edgeauth.Admin, error) {
	if admin, found := folders.Load(folder); found {
		return admin.(*edgeauth.Admin), nil
	}
	return nil, errNoFolder
}

//export edgeauth_open
func edgeauth_open(dir *C.const_char, unlock *C.const_byte, unlockSize C.size_t, folder *C.edgeauth_folder, message **C.char) C.int {
	return report(message, func() error {
		secret, err := goBytes("unlock", unlock, unlockSize)
		if err != nil || dir == nil || folder == nil {
			return badArgument(errors.Join(err, require("dir", dir), require("folder", folder)))
		}
		*folder = 0
		if _, err := os.Stat(filepath.Join(C.GoString(dir), "keystore.json")); err != nil {
			return fmt.Errorf("the folder has not been set up: %w", err)
		}
		var options []edgeauth.Option
		if secret != nil {
			options = append(options, edgeauth.WithUnlock(func() ([]byte, error) { return secret, nil }))
		}
		admin, err := edgeauth.OpenAdmin(C.GoString(dir), options...)
		if err == nil {
			*folder = C.edgeauth_folder(lastFolder.Add(1))
			folders.Store(*folder, admin)
		}
		return err
	})
}

//export edgeauth_close
func edgeauth_close(folder C.edgeauth_folder, message **C.char) C.int {
	return report(message, func() error {
		if admin, found := folders.LoadAndDelete(folder); found {
			return admin.(*edgeauth.Admin).Close()
		}
		return errNoFolder
	})
}

//export edgeauth_mint
func edgeauth_mint(folder C.edgeauth_folder, request *C.const_mint_request, token **C.edgeauth_token, message **C.char) C.int {
	return report(message, func() error {
		set(token, nil)
		admin, err := findFolder(folder)
		if err = errors.Join(err, require("request", request), require("token", token)); err != nil {
			return badArgument(err)
		}
		wanted, err := mintRequest(request)
		if err != nil {
			return badArgument(err)
		}
		minted, err := admin.Mint(context.Background(), wanted)
		if err == nil {
			*token = newToken(minted)
		}
		return err
	})
}

func mintRequest(in *C.const_mint_request) (out edgeauth.MintRequest, err error) {
	out = edgeauth.MintRequest{
		ClientID: C.GoString(in.client_id), Audience: C.GoString(in.audience), Lifetime: time.Duration(in.lifetime_seconds) * time.Second,
		Format: core.Format(C.GoString(in.format)), Profile: core.Profile(C.GoString(in.profile)),
	}
	content, keyErr := goBytes("key", in.key, in.key_size)
	out.Scope, err = core.ParseScope(C.GoString(in.scope))
	if err = errors.Join(err, keyErr, require("client_id", in.client_id)); err != nil || in.key == nil {
		return out, err
	}
	key, err := keyfile.Parse(content)
	if err == nil {
		out.Key, err = jwt.MarshalKey(key)
	}
	return out, err
}

//export edgeauth_verify
func edgeauth_verify(folder C.edgeauth_folder, token *C.const_byte, tokenSize C.size_t, audience *C.const_char, claims **C.edgeauth_claims, message **C.char) C.int {
	return verify(token, tokenSize, audience, claims, message, func(raw []byte, audience string) (edgeauth.Verdict, error) {
		admin, err := findFolder(folder)
		if err != nil {
			return edgeauth.Verdict{}, err
		}
		return admin.Verify(context.Background(), raw, audience)
	})
}

//export edgeauth_verify_with_key
func edgeauth_verify_with_key(key *C.const_byte, keySize C.size_t, token *C.const_byte, tokenSize C.size_t, audience *C.const_char,
	claims **C.edgeauth_claims, message **C.char,
) C.int {
	return verify(token, tokenSize, audience, claims, message, func(raw []byte, audience string) (edgeauth.Verdict, error) {
		var keys []*core.Key
		content, err := goBytes("key", key, keySize)
		if err == nil {
			keys, err = keyfile.ParseAll(content)
		}
		if err != nil {
			return edgeauth.Verdict{}, badArgument(err)
		}
		return edgeauth.VerifyWithKeys(context.Background(), raw, audience, keys...)
	})
}

// verify insists on an audience, since a caller sees only the code.
func verify(token *C.const_byte, size C.size_t, audience *C.const_char, claims **C.edgeauth_claims, message **C.char,
	judge func(token []byte, audience string) (edgeauth.Verdict, error),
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
		verdict, err := judge(raw, C.GoString(audience))
		if err != nil {
			return err
		}
		if !verdict.Valid {
			var problems []string
			for _, step := range verdict.Steps {
				if step.Problem != "" {
					problems = append(problems, step.Check+": "+step.Problem)
				}
			}
			return codedError{errors.New(strings.Join(problems, "; ")), C.EDGEAUTH_INVALID_TOKEN}
		}
		if claims != nil {
			*claims = newClaims(verdict)
		}
		return nil
	})
}
