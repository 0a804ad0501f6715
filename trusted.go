package edgeauth

import (
	"cmp"
	"context"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	"github.com/edgeauth/edgeauth/tokens/jwt"
	edgecoap "github.com/edgeauth/edgeauth/transport/coap"
	"github.com/edgeauth/edgeauth/trust"
)

// trusted joins the node's own issuer with those of the configuration, and sends
// each of the verifier's questions to the one whose token it is about.
type trusted struct {
	// own is empty if the node's authorization server is off.
	own string
	// ownKeys are the keystore's alone. Keys shared with other resource servers
	// lie in the store, so none of those servers can make a token for this one.
	ownKeys *ownKeys
	store   *watchedStore

	others    *trust.Issuers
	audiences map[string][]string
	names     []string
	// hint is for the CoAP clients of a node that issues no tokens itself.
	hint struct{ tokenURL, audience string }

	lists         []edgecoap.SubscriptionConfig
	subscriptions []*edgecoap.Subscription
}

func (f *directory) newTrusted() (_ *trusted, err error) {
	t := &trusted{store: &watchedStore{Store: f.store, watch: f.watch, inCluster: f.config.inCluster()}, ownKeys: new(ownKeys), audiences: map[string][]string{}}
	if f.config.AuthorizationServer.Enabled {
		t.own, t.names, t.ownKeys = f.addresses.Issuer, []string{f.addresses.Issuer}, &f.own
	}
	others := trust.Config{
		IntrospectionTTL: f.config.Limits.IntrospectionAge.Duration, CachedAnswers: f.config.Limits.CachedTokens,
		NoTables: !f.config.Verify.PrecomputedTables, Logger: f.logger, Now: f.now,
	}
	for _, settings := range f.config.Resource.Issuers {
		other, account, err := f.readIssuer(settings)
		if err == nil && settings.RevocationList != "" {
			err = f.addRevocationList(t, settings, account.Credentials)
		}
		if err == nil && other.URL == t.own {
			err = errors.New("it is this node's own URL")
		}
		if err != nil {
			return nil, f.inConfig(fmt.Sprintf("resource.issuer %q", settings.URL), err)
		}
		if t.hint.audience == "" || t.hint.tokenURL == "" && settings.TokenURL != "" {
			t.hint.tokenURL, t.hint.audience = settings.TokenURL, account.Audience
		}
		others.Issuers, t.names, t.audiences[other.URL] = append(others.Issuers, other), append(t.names, other.URL), []string{account.Audience}
	}
	t.others, err = trust.New(others)
	return t, f.inConfig("resource.issuer", err)
}

// readIssuer insists on an audience: a default would admit the tokens that the issuer makes for itself.
func (f *directory) readIssuer(settings issuerSettings) (other trust.Issuer, account ResourceCredentials, err error) {
	other = trust.Issuer{URL: settings.URL, MetadataURL: settings.MetadataURL, Introspect: settings.Introspect, ClientKeys: map[string]*core.Key{}}
	if settings.CredentialsFile != "" {
		if err := keyfile.ReadJSON(f.resolve(settings.CredentialsFile), &account); err != nil {
			return other, account, err
		}
		other.ClientID, other.ClientSecret, other.FetchesKeys = account.ClientID, account.ClientSecret, account.FetchesKeys
	}
	if account.Audience = cmp.Or(settings.Audience, account.Audience); account.Audience == "" || settings.URL == "" {
		return other, account, errors.New("it needs url, and audience or a credentials_file that has one")
	}
	for _, jwk := range append(account.OldKeys, account.Key, account.MACKey) {
		if len(jwk) > 0 {
			key, keyErr := jwt.ParseKey(jwk)
			other.Keys, err = append(other.Keys, key), errors.Join(err, keyErr)
		}
	}
	for _, path := range settings.KeyFiles {
		keys, keyErr := keyfile.ReadAll(f.resolve(path))
		other.Keys, err = slices.Concat(other.Keys, keys), errors.Join(err, keyErr)
	}
	for id, path := range settings.ClientKeys {
		key, keyErr := keyfile.Read(f.resolve(path))
		if keyErr == nil && !key.Algorithm().IsSignature() {
			keyErr = fmt.Errorf("%s must hold a public signing key", path)
		}
		other.ClientKeys[id], err = key, errors.Join(err, keyErr)
	}
	if settings.CAFile != "" && err == nil {
		other.Roots, err = keyfile.ReadPool(f.resolve(settings.CAFile))
	}
	return other, account, err
}

func (f *directory) addRevocationList(t *trusted, settings issuerSettings, account Credentials) error {
	if settings.CredentialsFile == "" {
		return errors.New("revocation_list needs a credentials_file")
	}
	psk, err := hex.DecodeString(account.PSKHex)
	if err != nil {
		return fmt.Errorf("psk_hex in %s is not hex", settings.CredentialsFile)
	}
	t.lists = append(t.lists, edgecoap.SubscriptionConfig{Issuer: settings.URL, URL: settings.RevocationList, ClientID: account.ClientID, PSK: psk, Logger: f.logger})
	return nil
}

// connect starts what only a running node needs.
func (t *trusted) connect() error {
	for _, list := range t.lists {
		subscription, err := edgecoap.Subscribe(list)
		if err != nil {
			return err
		}
		t.subscriptions = append(t.subscriptions, subscription)
	}
	t.others.Prefetch()
	return nil
}

func (t *trusted) close() {
	for _, subscription := range t.subscriptions {
		_ = subscription.Close()
	}
	if t.others != nil {
		_ = t.others.Close()
	}
}

// resolve takes a relative path from the state directory.
func (f *directory) resolve(path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return f.path(path)
}

// readCAs returns nil for no files.
func (f *directory) readCAs(setting string, paths ...string) (*x509.CertPool, error) {
	if len(paths) == 0 {
		return nil, nil
	}
	resolved := make([]string, len(paths))
	for i, path := range paths {
		resolved[i] = f.resolve(path)
	}
	pool, err := keyfile.ReadPool(resolved...)
	return pool, f.inConfig(setting, err)
}

// inConfig passes nil through.
func (f *directory) inConfig(setting string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %s: %w", f.path(configFile), setting, err)
}

func (t *trusted) TrustedKeys(ctx context.Context, id string) []core.TrustedKey {
	own := t.ownKeys.trusted(t.own, id)
	if len(own) > 0 && id != "" {
		return own
	}
	return slices.Concat(own, t.others.TrustedKeys(ctx, id))
}

func (t *trusted) Withdrawals() uint32 { return t.ownKeys.withdrawals.Load() + t.others.Withdrawals() }

func (t *trusted) Revoked(ctx context.Context, token *core.Token) (bool, error) {
	if token.ProtectedBy == t.own {
		return t.store.issuer.Revoked(ctx, token)
	}
	if token.Claims.Lifetime == 0 && t.store.watch.OtherLapsed(token.Claims.Expires) {
		return false, errLapsed()
	}
	for _, subscription := range t.subscriptions {
		if revoked, err := subscription.Revoked(ctx, token); revoked || err != nil {
			return revoked, err
		}
	}
	return t.others.Revoked(ctx, token)
}

func (t *trusted) ClientKeys(ctx context.Context, issuer, clientID string) (core.Confirmation, error) {
	if issuer != t.own {
		return t.others.ClientKeys(ctx, issuer, clientID)
	}
	client, err := t.store.Client(ctx, clientID)
	if err != nil {
		return core.Confirmation{}, err
	}
	return core.Confirmation{Key: client.Key, KeySetURL: client.KeySetURL}, nil
}
