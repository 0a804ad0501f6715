package trustset

import (
	"cmp"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/config"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	"github.com/edgeauth/edgeauth/internal/statedir"
	"github.com/edgeauth/edgeauth/tokens/jwt"
	edgecoap "github.com/edgeauth/edgeauth/transport/coap"
	"github.com/edgeauth/edgeauth/trust"
)

// An account is this node's registration at another issuer, as "resource add --json" has printed it there.
type account struct {
	Audience     string            `json:"audience"`
	ClientID     string            `json:"client_id"`
	ClientSecret string            `json:"client_secret"`
	PSKHex       string            `json:"psk_hex"`
	Key          json.RawMessage   `json:"key"`
	MACKey       json.RawMessage   `json:"mac_key"`
	OldKeys      []json.RawMessage `json:"old_keys"`
	FetchesKeys  bool              `json:"fetch_keys"`
}

// ReadIssuers reads the credentials, keys and CAs of the configuration's issuers, for a reload or a check.
func ReadIssuers(dir *statedir.Dir, all []config.Issuer) ([]trust.Issuer, error) {
	var issuers []trust.Issuer
	for _, settings := range all {
		other, _, err := readIssuer(dir, settings)
		if err != nil {
			return nil, errInIssuer(dir, settings, err)
		}
		issuers = append(issuers, other)
	}
	return issuers, nil
}

func errInIssuer(dir *statedir.Dir, settings config.Issuer, err error) error {
	return dir.SettingError(fmt.Sprintf("resource.issuer %q", settings.URL), err)
}

func readIssuer(dir *statedir.Dir, settings config.Issuer) (trust.Issuer, account, error) {
	ours, err := readAccount(dir, settings)
	if err != nil {
		return trust.Issuer{}, ours, err
	}
	keys, keysErr := readKeys(dir, settings, ours)
	clientKeys, clientKeysErr := readClientKeys(dir, settings)
	if err := errors.Join(keysErr, clientKeysErr); err != nil {
		return trust.Issuer{}, ours, err
	}
	other := trust.Issuer{
		URL:          settings.URL,
		MetadataURL:  settings.MetadataURL,
		Introspect:   settings.Introspect,
		Keys:         keys,
		ClientKeys:   clientKeys,
		ClientID:     ours.ClientID,
		ClientSecret: ours.ClientSecret,
		FetchesKeys:  ours.FetchesKeys,
	}
	if settings.CAFile != "" {
		other.Roots, err = keyfile.ReadPool(dir.Resolve(settings.CAFile))
	}
	return other, ours, err
}

// readAccount insists on an audience, since a default would admit the tokens that the issuer makes for itself.
func readAccount(dir *statedir.Dir, settings config.Issuer) (account, error) {
	var ours account
	if settings.CredentialsFile != "" {
		if err := keyfile.ReadJSON(dir.Resolve(settings.CredentialsFile), &ours); err != nil {
			return ours, err
		}
	}
	ours.Audience = cmp.Or(settings.Audience, ours.Audience)
	if ours.Audience == "" || settings.URL == "" {
		return ours, errors.New("it needs url, and audience or a credentials_file that has one")
	}
	return ours, nil
}

// readKeys returns the keys that the issuer shares with this node, and then those of key_files.
func readKeys(dir *statedir.Dir, settings config.Issuer, ours account) ([]*core.Key, error) {
	var keys []*core.Key
	var faults []error
	for _, jwk := range slices.Concat(ours.OldKeys, []json.RawMessage{ours.Key, ours.MACKey}) {
		if len(jwk) == 0 {
			continue
		}
		key, err := jwt.ParseKey(jwk)
		keys = append(keys, key)
		faults = append(faults, err)
	}
	for _, path := range settings.KeyFiles {
		inFile, err := keyfile.ReadAll(dir.Resolve(path))
		keys = append(keys, inFile...)
		faults = append(faults, err)
	}
	return keys, errors.Join(faults...)
}

func readClientKeys(dir *statedir.Dir, settings config.Issuer) (map[string]*core.Key, error) {
	keys := map[string]*core.Key{}
	var faults []error
	for id, path := range settings.ClientKeys {
		key, err := keyfile.Read(dir.Resolve(path))
		switch {
		case err != nil:
			faults = append(faults, err)
		case !key.Algorithm().IsSignature():
			faults = append(faults, fmt.Errorf("%s must hold a public signing key", path))
		default:
			keys[id] = key
		}
	}
	return keys, errors.Join(faults...)
}

func subscriptionTo(dir *statedir.Dir, settings config.Issuer, ours account) (edgecoap.SubscriptionConfig, error) {
	if settings.CredentialsFile == "" {
		return edgecoap.SubscriptionConfig{}, errors.New("revocation_list needs a credentials_file")
	}
	psk, err := hex.DecodeString(ours.PSKHex)
	if err != nil {
		return edgecoap.SubscriptionConfig{}, fmt.Errorf("psk_hex in %s is not hex", settings.CredentialsFile)
	}
	return edgecoap.SubscriptionConfig{
		Issuer:   settings.URL,
		URL:      settings.RevocationList,
		ClientID: ours.ClientID,
		PSK:      psk,
		Logger:   dir.Logger,
	}, nil
}
