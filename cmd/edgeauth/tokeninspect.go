package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/b64"
	"github.com/edgeauth/edgeauth/internal/cosemsg"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	"github.com/edgeauth/edgeauth/internal/strictcbor"
	"github.com/edgeauth/edgeauth/internal/strictjson"
	"github.com/edgeauth/edgeauth/keystore"
	"github.com/edgeauth/edgeauth/tokens/cwt"
	"github.com/edgeauth/edgeauth/tokens/jwt"
	"github.com/edgeauth/edgeauth/tokens/reference"
)

// An inspection is what a token says of itself.
type inspection struct {
	Format     core.Format     `json:"format"`
	Protection string          `json:"protection"`
	Bytes      int             `json:"bytes"`
	Header     json.RawMessage `json:"header"`
	// Claims is absent if the token is encrypted and no key at hand opens it.
	Claims json.RawMessage `json:"claims,omitempty"`
}

func (a *app) tokenInspectCommand() *cobra.Command {
	var keyFile string
	command := &cobra.Command{
		Use:   "inspect [TOKEN | FILE | -]",
		Short: "Decode a JWT or a CWT, without verifying it",
		Long: `Decode a JWT or a CWT, given as text, base64url, hex or binary, without verifying it.
An encrypted token is opened with the node's own keys, or with --key.`,
		Example: `  edgeauth token inspect eyJhbGciOiJFUzI1NiIs...
  edgeauth token inspect token.cbor --key lamp.json`,
		Args: cobra.MaximumNArgs(1),
	}
	command.Flags().StringVar(&keyFile, "key", "", "`file` with the key that the token's resource server shares with the issuer")
	command.RunE = a.action(func(_ context.Context, args []string) error {
		token, err := a.readToken(append(args, "-")[0])
		if err != nil {
			return err
		}
		keys := func() ([]*core.Key, error) { return a.decryptionKeys(keyFile) }
		var found *inspection
		switch {
		case bytes.HasPrefix(token, []byte("ey")) && jwt.Codec{}.Recognizes(token):
			found, err = inspectJOSE(string(token), keys)
		case cwt.Codec{}.Recognizes(token):
			found, err = inspectCOSE(token, keys)
		case reference.Codec{}.Recognizes(token):
			return errors.New("this is a reference token, which says nothing; its resource server can introspect it")
		default:
			err = errors.New("it is neither a JWT nor a CWT")
		}
		if err != nil {
			return fmt.Errorf("this is no readable token, nor a file that holds one: %w", err)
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

func inspectJOSE(token string, keys func() ([]*core.Key, error)) (found *inspection, err error) {
	parts := strings.Split(token, ".")
	found = &inspection{Format: core.JWT, Protection: map[int]string{3: "JWS", 5: "JWE"}[len(parts)], Bytes: len(token)}
	if found.Protection == "" {
		return nil, fmt.Errorf("a JWT has three or five parts, and this has %d", len(parts))
	}
	if found.Header, err = decodeJSONPart("header", parts[0]); err != nil {
		return nil, err
	}
	if len(parts) == 5 {
		signed, err := decryptJOSE(token, keys)
		if parts = strings.Split(string(signed), "."); len(parts) != 3 {
			return found, err
		}
		found.Protection = "JWE of JWS"
	}
	found.Claims, err = decodeJSONPart("payload", parts[1])
	return found.hideSecrets(), err
}

// hideSecrets is for the symmetric keys that an encrypted JWT may hold in clear.
func (i *inspection) hideSecrets() *inspection {
	for _, path := range [][]string{{"cnf", "osc", "ms"}, {"cnf", "jwk", "k"}} {
		value := strictjson.Value(bytes.TrimSpace(i.Claims))
		for _, name := range path {
			object, _ := value.Object()
			value = object.Get(name)
		}
		if value.Present() {
			i.Claims = bytes.ReplaceAll(i.Claims, []byte(value), hide(nil))
		}
	}
	return i
}

// decryptJOSE returns nil if no key fits.
func decryptJOSE(token string, keys func() ([]*core.Key, error)) ([]byte, error) {
	encrypted, parseErr := jose.ParseEncryptedCompact(token, []jose.KeyAlgorithm{jose.A128KW, jose.DIRECT}, []jose.ContentEncryption{jose.A128GCM, jose.A192GCM, jose.A256GCM})
	return withAnyKey(keys, func(secret []byte) ([]byte, error) {
		if parseErr != nil {
			return nil, parseErr
		}
		return encrypted.Decrypt(secret)
	})
}

func decodeJSONPart(name, part string) (json.RawMessage, error) {
	text, err := b64.Decode(part)
	if err == nil {
		_, err = strictjson.Parse(string(text))
	}
	if err != nil {
		return nil, fmt.Errorf("the %s: %w", name, err)
	}
	return text, nil
}

func inspectCOSE(token []byte, keys func() ([]*core.Key, error)) (*inspection, error) {
	message, err := cosemsg.Parse(token)
	if err != nil {
		return nil, err
	}
	found := &inspection{Format: core.CWT, Protection: message.Kind.String(), Bytes: len(token), Header: toJSON(struct {
		Algorithm string `json:"alg"`
		KeyID     string `json:"kid,omitempty"`
	}{cosemsg.AlgorithmName(message.Algorithm), keyIDText(string(message.KeyID))})}
	content := strictcbor.Value(message.Content)
	if message.Kind == cosemsg.Encrypt0 {
		if content, err = withAnyKey(keys, func(secret []byte) ([]byte, error) { return message.Decrypt(secret, nil) }); content == nil {
			return found, err
		}
	}
	if _, _, nested := content.Tag(); nested {
		inner, err := inspectCOSE(content, keys)
		if err != nil {
			return nil, err
		}
		found.Protection, found.Claims = found.Protection+" of "+inner.Protection, inner.Claims
		return found, nil
	}
	if _, err := strictcbor.Map[struct{}](content); err != nil {
		return nil, fmt.Errorf("the claims: %w", err)
	}
	found.Claims = claimLabels.show(content)
	return found, nil
}

// withAnyKey returns nil if no key fits.
func withAnyKey(keys func() ([]*core.Key, error), decrypt func(secret []byte) ([]byte, error)) ([]byte, error) {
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
	if i.Claims == nil {
		r.line("The claims are encrypted. Name the resource server's key with --key.")
		return
	}
	r.line("claims")
	describeMembers(r, i.Claims)
}

func describeMembers(r *report, object json.RawMessage) {
	members, err := strictjson.Parse(string(object))
	if err != nil {
		r.line("  %s", object)
	}
	for _, member := range members {
		value := string(toJSON(json.RawMessage(member.Value)))
		if seconds, ok := member.Value.Number(); ok && (member.Name == "exp" || member.Name == "iat" || member.Name == "nbf") {
			value += " (" + time.Unix(int64(seconds), 0).UTC().Format(time.RFC3339) + ")"
		}
		r.line("  %s\t%s", strings.Trim(fmt.Sprintf("%q", member.Name), `"`), value)
	}
}
