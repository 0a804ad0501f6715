package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	"github.com/edgeauth/edgeauth/internal/wire/strictjson"
	"github.com/edgeauth/edgeauth/keystore"
	"github.com/edgeauth/edgeauth/tokens/cwt"
	"github.com/edgeauth/edgeauth/tokens/jwt"
	"github.com/edgeauth/edgeauth/tokens/reference"
)

// An inspection is the decoded, unverified content of a token.
type inspection struct {
	Format     core.Format     `json:"format"`
	Protection string          `json:"protection"`
	Bytes      int             `json:"bytes"`
	Header     json.RawMessage `json:"header"`
	// Claims is absent if the token has none that can be read.
	Claims json.RawMessage `json:"claims,omitempty"`
	// Problems say why a node would refuse the token for its form, whatever its keys and the time.
	Problems []string `json:"problems,omitempty"`
	// locked is set if the token is encrypted and no available key decrypts it.
	locked bool
}

// A keyLoader is called only for an encrypted token, since it may ask for a passphrase.
type keyLoader func() ([]*core.Key, error)

func (a *app) tokenInspectCommand() *cobra.Command {
	var keyFile string
	command := &cobra.Command{
		Use:   "inspect [TOKEN | FILE | -]",
		Short: "Decode a JWT or a CWT, without verifying it",
		Long: `Decode a JWT or a CWT, given as text, base64url, hex or binary, without verifying it.
An encrypted token is decrypted with the node's own keys, or with --key. Secret keys in it are never printed.
A token whose form a node would refuse is shown too, with the reason.`,
		Example: `  edgeauth token inspect eyJhbGciOiJFUzI1NiIs...
  edgeauth token inspect token.cbor --key lamp.json`,
		Args: cobra.MaximumNArgs(1),
	}
	command.Flags().StringVar(&keyFile, "key", "",
		"`file` with the key that the token's resource server shares with the issuer")
	command.RunE = a.action(func(ctx context.Context, args []string) error {
		token, err := a.readToken(firstOr(args, "-"))
		if err != nil {
			return err
		}
		keys := func() ([]*core.Key, error) { return a.decryptionKeys(keyFile) }
		var found *inspection
		switch {
		case bytes.HasPrefix(token, []byte("ey")) && jwt.Codec{}.Recognizes(token):
			found, err = inspectJOSE(ctx, string(token), keys)
		case cwt.Codec{}.Recognizes(token):
			found, err = inspectCOSE(ctx, token, keys)
		case reference.Codec{}.Recognizes(token):
			return errors.New("this is a reference token, which has no content; its resource server can introspect it")
		default:
			err = errors.New("it is neither a JWT nor a CWT")
		}
		if err != nil {
			return fmt.Errorf("this is neither a readable token nor a file that holds one: %w", err)
		}
		return output(a, found, found.describe)
	})
	return command
}

func (a *app) decryptionKeys(keyFile string) (keys []*core.Key, err error) {
	if keyFile != "" {
		return keyfile.ReadAll(keyFile)
	}
	path, found := a.localFile("keystore.json")
	if !found {
		return nil, nil
	}
	local, err := keystore.Open(path, a.unlock)
	if err != nil {
		return nil, err
	}
	return local.Schedule().Valid(time.Now()), nil
}

// checkForm records a problem if the codec refuses the token as malformed. Asking the codec applies a node's own rules,
// and not a copy of them. Other refusals are ignored: they only mean that the token's key is not among keys.
func (i *inspection) checkForm(ctx context.Context, codec core.Codec, token []byte, keys ...*core.Key) {
	ring := new(core.Keyring)
	ring.Trust("inspect", keys...)
	_, err := codec.Open(ctx, token, ring)
	if refusal, ok := errors.AsType[*core.Error](err); ok && refusal.Reason == core.Malformed {
		i.addProblem(strings.TrimPrefix(refusal.Hint, "the token is malformed: "))
	}
}

func (i *inspection) addProblem(problem string) {
	if !slices.Contains(i.Problems, problem) {
		i.Problems = append(i.Problems, problem)
	}
}

// temporaryKeys generates keys that protect a token's claims again, so that a codec will parse them.
// Nothing that they protect is printed.
func temporaryKeys() (signing, encryption *core.Key, err error) {
	if signing, err = core.GenerateKey("temporary-signing", core.HS256); err != nil {
		return nil, nil, err
	}
	encryption, err = core.GenerateKey("temporary-encryption", core.A128GCM)
	return signing, encryption, err
}

// withAnyKey tries decrypt with each key, and returns nil if none works.
func withAnyKey(keys keyLoader, decrypt func(secret []byte) ([]byte, error)) ([]byte, error) {
	candidates, err := keys()
	if err != nil {
		return nil, err
	}
	for _, key := range candidates {
		if plaintext, err := decrypt(key.Secret()); err == nil {
			return plaintext, nil
		}
	}
	return nil, nil
}

func (i *inspection) describe(r *report) {
	r.line("%s (%s), %d bytes, not verified", strings.ToUpper(string(i.Format)), i.Protection, i.Bytes)
	r.line("header")
	describeMembers(r, i.Header)
	if i.locked {
		r.line("The claims are encrypted. Name the resource server's key with --key.")
	}
	if i.Claims != nil {
		r.line("claims")
		describeMembers(r, i.Claims)
	}
	for _, problem := range i.Problems {
		r.line("It would not be accepted as an access token: %s.", strings.ReplaceAll(problem, "\n", " "))
	}
}

func describeMembers(r *report, object json.RawMessage) {
	members, _ := jsonMembers(object)
	for _, member := range members {
		value := string(toJSON(member.value))
		isDate := member.name == "exp" || member.name == "iat" || member.name == "nbf"
		if seconds, isNumber := strictjson.Value(member.value).Number(); isDate && isNumber {
			value += " (" + time.Unix(int64(seconds), 0).UTC().Format(time.RFC3339) + ")"
		}
		r.line("  %s\t%s", strings.Trim(fmt.Sprintf("%q", member.name), `"`), value)
	}
}
