package main

import (
	"encoding/hex"
	"encoding/json"
	"errors"

	"github.com/fxamacker/cbor/v2"

	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
	"github.com/edgeauth/edgeauth/tokens/cwt"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// A resourceFile is the credentials file of a resource server.
type resourceFile struct {
	admin.ResourceCredentials
	Issuer string `json:"issuer"`
	// IssuerKey is the public JWK that signs its tokens, unless they use HS256.
	IssuerKey json.RawMessage `json:"issuer_key,omitempty"`
}

// firmwareCredentials have bytes where JSON has hex, and COSE_Keys for JWKs.
type firmwareCredentials struct {
	ClientID     string `cbor:"client_id,omitempty"`
	ClientSecret string `cbor:"client_secret,omitempty"`
	PSKIdentity  string `cbor:"psk_identity,omitempty"`
	PSK          []byte `cbor:"psk,omitempty"`
	Handle       []byte `cbor:"handle,omitempty"`
	deviceSettings
	// Only a resource server has the rest.
	Issuer    string          `cbor:"issuer,omitempty"`
	Key       cbor.RawMessage `cbor:"key,omitzero"`
	MACKey    cbor.RawMessage `cbor:"mac_key,omitzero"`
	IssuerKey cbor.RawMessage `cbor:"issuer_key,omitzero"`
}

// encodeClient returns a client's credentials file in the format "json", "cbor" or "c".
func encodeClient(format string, account admin.Credentials, settings deviceSettings) ([]byte, error) {
	if format == "json" {
		return jsonLine(account)
	}
	credentials, err := newFirmwareCredentials(account, settings)
	if err != nil {
		return nil, err
	}
	return credentials.encode(format)
}

// encodeResource is encodeClient for a resource server.
func encodeResource(format string, file resourceFile, at *site) ([]byte, error) {
	if format == "json" {
		return jsonLine(file)
	}
	key, keyErr := jwkToCOSE(file.Key)
	macKey, macErr := jwkToCOSE(file.MACKey)
	issuerKey, issuerErr := jwkToCOSE(file.IssuerKey)
	if err := errors.Join(keyErr, macErr, issuerErr); err != nil {
		return nil, err
	}
	settings, err := at.resourceSettings(file.Audience, key)
	if err != nil {
		return nil, err
	}
	credentials, err := newFirmwareCredentials(file.Credentials, settings)
	if err != nil {
		return nil, err
	}
	credentials.Issuer = file.Issuer
	credentials.Key = key
	credentials.MACKey = macKey
	credentials.IssuerKey = issuerKey
	return credentials.encode(format)
}

func jsonLine(value any) ([]byte, error) {
	data, err := json.Marshal(value)
	if err != nil {
		return nil, err
	}
	return append(data, '\n'), nil
}

func newFirmwareCredentials(account admin.Credentials, settings deviceSettings) (*firmwareCredentials, error) {
	psk, err := hex.DecodeString(account.PSKHex)
	if err != nil {
		return nil, err
	}
	return &firmwareCredentials{
		ClientID:       account.ClientID,
		ClientSecret:   account.ClientSecret,
		PSKIdentity:    account.PSKIdentity,
		PSK:            psk,
		Handle:         []byte(account.Handle),
		deviceSettings: settings,
	}, nil
}

// jwkToCOSE converts a JWK to a COSE_Key. It returns nil for nil.
func jwkToCOSE(jwk []byte) ([]byte, error) {
	if jwk == nil {
		return nil, nil
	}
	key, err := jwt.ParseKey(jwk)
	if err != nil {
		return nil, err
	}
	return cwt.MarshalKey(key)
}

// encode returns the file in the format "cbor" or "c".
func (c *firmwareCredentials) encode(format string) ([]byte, error) {
	if format == "cbor" {
		return strictcbor.Marshal(c)
	}
	header := newCHeader("Credentials", "EDGEAUTH_CREDENTIALS_H")
	header.text("CLIENT_ID", c.ClientID)
	header.text("CLIENT_SECRET", c.ClientSecret)
	header.text("PSK_IDENTITY", c.PSKIdentity)
	header.bytes("PSK", c.PSK)
	header.bytes("HANDLE", c.Handle)
	header.text("TOKEN_URL", c.TokenURL)
	header.text("AUDIENCE", c.Audience)
	header.number("PROFILE", c.Profile)
	header.number("CIPHER", c.Cipher)
	if isClient := c.Key == nil; isClient {
		return header.end(), nil
	}
	header.flag("CLOCKLESS", c.Clockless)
	if c.TokenURL == "" { // a node without a CoAP listener can still reach the server through a route
		header.emptyText("TOKEN_URL")
	}
	header.text("ISSUER", c.Issuer)
	err := errors.Join(
		defineKey(&header, "KEY", c.Key),
		defineKey(&header, "MAC_KEY", c.MACKey),
		defineKey(&header, "ISSUER_KEY", c.IssuerKey),
	)
	return header.end(), err
}

// defineKey defines a key's ID and its value: the raw bytes of a symmetric key, or the COSE_Key of a public key.
func defineKey(header *cHeader, name string, coseKey []byte) error {
	if coseKey == nil {
		return nil
	}
	key, err := cwt.ParseKey(coseKey)
	if err != nil {
		return err
	}
	header.text(name+"_ID", key.ID())
	if key.IsSecret() {
		header.bytes(name, key.Secret())
	} else {
		header.bytes(name, coseKey)
	}
	return nil
}
