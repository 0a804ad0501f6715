package main

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"time"

	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
	"github.com/edgeauth/edgeauth/tokens/cwt"
	"github.com/edgeauth/edgeauth/tokens/jwt"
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
		OSCORE json.RawMessage `json:"osc,omitempty"`
		JWK    json.RawMessage `json:"jwk,omitempty"`
	} `json:"cnf,omitzero"`
	KeyHex string `json:"key_hex,omitempty"`
}

func newMintedToken(minted admin.MintedToken) (mintedToken, error) {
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
	if minted.Secret == nil {
		return token, nil
	}
	if minted.Profile != core.CoAPOSCORE {
		const symmetricJWK = `{"kty":"oct","kid":%q,"k":%q}`
		token.Confirmation.JWK = fmt.Appendf(nil, symmetricJWK, minted.KeyID, b64.Encode(minted.Secret))
		return token, nil
	}
	confirmation, err := mintedConfirmation(minted)
	if err != nil {
		return token, err
	}
	token.Confirmation.OSCORE, err = jwt.MarshalInputMaterial(confirmation)
	return token, err
}

// mintedConfirmation returns the symmetric key of a token, as its profile uses it.
func mintedConfirmation(minted admin.MintedToken) (core.Confirmation, error) {
	key, err := core.NewSecretKey(minted.KeyID, minted.Profile.Traits().KeyAlgorithm, minted.Secret)
	return core.Confirmation{Key: key}, err
}

// encodeToken returns a token's file in the format "json", "cbor" or "c".
func encodeToken(format string, minted admin.MintedToken) ([]byte, error) {
	switch format {
	case "cbor":
		return encodeTokenResponse(minted)
	case "c":
		return encodeTokenHeader(minted), nil
	}
	token, err := newMintedToken(minted)
	if err != nil {
		return nil, err
	}
	return jsonLine(token)
}

// encodeTokenResponse writes the Access Information of RFC 9200 §5.8.2, which firmware can already parse.
func encodeTokenResponse(minted admin.MintedToken) ([]byte, error) {
	scope, err := cwt.MarshalScope(minted.Scope)
	if err != nil {
		return nil, err
	}
	response := ace.TokenResponse{
		AccessToken: minted.Token,
		ExpiresIn:   int64(minted.Lifetime / time.Second),
		Scope:       scope,
		TokenType:   ace.TokenTypePoP,
		Profile:     ace.Profiles.Number(string(minted.Profile)),
	}
	if minted.Secret == nil {
		return strictcbor.Marshal(response)
	}
	confirmation, err := mintedConfirmation(minted)
	if err != nil {
		return nil, err
	}
	if response.Confirmation, err = cwt.MarshalConfirmation(confirmation); err != nil {
		return nil, err
	}
	return strictcbor.Marshal(response)
}

// encodeTokenHeader shares no macro with a header of credentials, so that firmware can include both.
func encodeTokenHeader(minted admin.MintedToken) []byte {
	header := newCHeader("A token", "EDGEAUTH_TOKEN_H")
	header.bytes("TOKEN", minted.Token)
	header.number("TOKEN_EXPIRES_IN", int64(minted.Lifetime/time.Second))
	header.number("TOKEN_PROFILE", ace.Profiles.Number(string(minted.Profile)))
	header.bytes("TOKEN_KEY_ID", []byte(minted.KeyID))
	header.bytes("TOKEN_KEY", minted.Secret)
	return header.end()
}
