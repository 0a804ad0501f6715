package main

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

// A mintedToken has the members of a token response.
type mintedToken struct {
	Token        string         `json:"access_token"`
	Type         core.TokenType `json:"token_type"`
	ExpiresIn    int64          `json:"expires_in"`
	Scope        string         `json:"scope"`
	Format       core.Format    `json:"format"`
	Profile      core.Profile   `json:"ace_profile,omitempty"`
	Confirmation struct {
		JWK json.RawMessage `json:"jwk"`
	} `json:"cnf,omitzero"`
	KeyHex string `json:"key_hex,omitempty"`
}

func (a *app) tokenMintCommand() *cobra.Command {
	var request admin.MintRequest
	var keyFile, scope string
	command := &cobra.Command{
		Use:   "mint CLIENT",
		Short: "Issue a token to a registered client, even if no node is running",
		Example: `  edgeauth token mint sensor-1 --key sensor-1.pem
  edgeauth token mint sensor-1 --audience lamp --format cwt --lifetime 8760h --json`,
		Args: cobra.ExactArgs(1),
	}
	flags := command.Flags()
	flags.StringVar(&request.Audience, "audience", "", "`name` of the resource server (default: the client's only one)")
	flags.StringVar(&scope, "scope", "", "`scopes`, separated by commas (default: all that the client may have there)")
	encodingFlags(command, &request.Format, &request.Profile)
	flags.StringVar(&keyFile, "key", "", "`file` with the public key to bind (default: a new symmetric key)")
	durationFlag(command, &request.Lifetime, "lifetime", 0, "how long it is valid (default tokens.lifetime)")
	command.RunE = a.existingNodeAction(func(ctx context.Context, node *admin.Admin, args []string) (err error) {
		request.ClientID = args[0]
		if request.Scope, err = core.ParseScope(strings.ReplaceAll(scope, ",", " ")); err != nil {
			return usageError{err}
		}
		if request.Key, err = publicJWK(keyFile); err != nil {
			return err
		}
		minted, err := node.Mint(ctx, request)
		if err != nil {
			return err
		}
		token := newMintedToken(minted)
		return output(a, token, func(r *report) {
			r.line("%s", token.Token)
			if minted.Secret != nil {
				r.line("kid\t%s", minted.KeyID)
				r.line("key_hex\t%s", token.KeyHex)
			}
		})
	})
	return command
}

func newMintedToken(minted admin.MintedToken) mintedToken {
	token := mintedToken{
		Token:     string(minted.Token),
		Type:      minted.Type,
		ExpiresIn: int64(minted.Lifetime / time.Second),
		Scope:     minted.Scope.String(),
		Format:    minted.Format,
		Profile:   minted.Profile,
		KeyHex:    hex.EncodeToString(minted.Secret),
	}
	if minted.Format == core.CWT {
		token.Token = b64.Encode(minted.Token)
	}
	if minted.Secret != nil {
		const symmetricJWK = `{"kty":"oct","kid":%q,"k":%q}`
		token.Confirmation.JWK = fmt.Appendf(nil, symmetricJWK, minted.KeyID, b64.Encode(minted.Secret))
	}
	return token
}
