// Package config has a node's settings: what edgeauth.toml says, its defaults and checks, and the
// options that override it for one run. It reads none of the files that the settings name.
package config

import (
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/defaults"
	"github.com/edgeauth/edgeauth/trust"

	_ "embed"
)

// DefaultFile is written at the first run. A test holds it to Default.
//
//go:embed default.toml
var DefaultFile []byte

const formatVersion = 1

// Audience is the name of the resource server that every node is.
const Audience = "edge"

// Config is the content of edgeauth.toml. docs/configuration.md describes each key.
type Config struct {
	Version             int                 `toml:"version"`
	Issuer              string              `toml:"issuer"`
	Listen              Listeners           `toml:"listen"`
	AuthorizationServer authorizationServer `toml:"authorization_server"`
	Resource            resource            `toml:"resource"`
	HTTP                httpTable           `toml:"http"`
	MTLS                mtls                `toml:"mtls"`
	Fetch               fetch               `toml:"fetch"`
	Tokens              tokens              `toml:"tokens"`
	DPoP                dpop                `toml:"dpop"`
	Verify              verify              `toml:"verify"`
	TLS                 tlsTable            `toml:"tls"`
	Keys                keys                `toml:"keys"`
	Audit               Audit               `toml:"audit"`
	Cluster             cluster             `toml:"cluster"`
	Limits              limits              `toml:"limits"`
	Routes              []route             `toml:"route"`
}

type authorizationServer struct {
	Enabled           bool `toml:"enabled"`
	AlwaysRequirePKCE bool `toml:"always_require_pkce"`
	StrictAudience    bool `toml:"strict_client_assertion_audience"`
}

type resource struct {
	AllowBearer bool     `toml:"allow_bearer"`
	Encrypt     bool     `toml:"encrypt"`
	Clockless   bool     `toml:"clockless"`
	ClientNonce bool     `toml:"cnonce"`
	TokenURL    string   `toml:"token_url"`
	Issuers     []Issuer `toml:"issuer"`
}

// An Issuer is another authorization server whose tokens the node admits.
type Issuer struct {
	URL             string              `toml:"url"`
	Audience        string              `toml:"audience"`
	CredentialsFile string              `toml:"credentials_file"`
	KeyFiles        []string            `toml:"key_files"`
	MetadataURL     string              `toml:"metadata_url"`
	CAFile          string              `toml:"ca_file"`
	Introspect      trust.Introspection `toml:"introspect"`
	RevocationList  string              `toml:"revocation_list"`
	TokenURL        string              `toml:"token_url"`
	ClientKeys      map[string]string   `toml:"client_keys"`
}

type httpTable struct {
	PublicURLs     []string  `toml:"public_urls"`
	TrustedProxies []network `toml:"trusted_proxies"`
}

type mtls struct {
	RequestCertificates bool      `toml:"request_certificates"`
	ClientCAFiles       []string  `toml:"client_ca_files"`
	Terminators         []network `toml:"terminators"`
}

type fetch struct {
	Origins  []string  `toml:"origins"`
	Networks []network `toml:"networks"`
	CAFiles  []string  `toml:"ca_files"`
}

type tokens struct {
	Lifetime        duration       `toml:"lifetime"`
	Algorithm       core.Algorithm `toml:"algorithm"`
	Cipher          core.Algorithm `toml:"cipher"`
	RefreshLifetime duration       `toml:"refresh_lifetime"`
	RefreshGrace    duration       `toml:"refresh_grace"`
}

type dpop struct {
	RequireNonce  bool     `toml:"require_nonce"`
	NonceLifetime duration `toml:"nonce_lifetime"`
}

type verify struct {
	PrecomputedTables bool `toml:"precomputed_tables"`
}

type tlsTable struct {
	CertFile string `toml:"cert_file"`
	KeyFile  string `toml:"key_file"`
}

type keys struct {
	// RotateEvery is zero if rotation is off.
	RotateEvery  duration `toml:"rotate_every"`
	PublishAhead duration `toml:"publish_ahead"`
}

// Audit says where the audit log goes.
type Audit struct {
	Enabled  bool   `toml:"enabled"`
	File     string `toml:"file"`
	MaxBytes int    `toml:"max_bytes"`
}

type limits struct {
	TokenBytes        int      `toml:"token_bytes"`
	HTTPHeaderBytes   int      `toml:"http_header_bytes"`
	HTTPBodyBytes     int      `toml:"http_body_bytes"`
	HTTPConnections   int      `toml:"http_connections"`
	HTTPReadTime      duration `toml:"http_read_time"`
	SignedBodyBytes   int      `toml:"signed_body_bytes"`
	FetchBytes        int      `toml:"fetch_bytes"`
	FetchTimeout      duration `toml:"fetch_time"`
	IntrospectionAge  duration `toml:"introspection_age"`
	CoAPBodyBytes     int      `toml:"coap_body_bytes"`
	CoAPPlainPeers    int      `toml:"coap_plain_peers"`
	ProofAge          duration `toml:"proof_age"`
	ClockAhead        duration `toml:"clock_ahead"`
	DTLSSessions      int      `toml:"dtls_sessions"`
	DTLSHandshakes    int      `toml:"dtls_handshakes"`
	DTLSIdle          duration `toml:"dtls_idle"`
	OSCOREContexts    int      `toml:"oscore_contexts"`
	HeldTokens        int      `toml:"held_tokens"`
	CachedTokens      int      `toml:"cached_tokens"`
	RememberedProofs  int      `toml:"remembered_proofs"`
	KeyTableBytes     int      `toml:"key_table_bytes"`
	SAMLBytes         int      `toml:"saml_bytes"`
	RegisteredClients int      `toml:"registered_clients"`
	PasswordHashes    int      `toml:"password_hashes"`
	StreamCheck       duration `toml:"stream_check"`
}

// Default returns the configuration of an empty file.
func Default() *Config {
	return &Config{
		Version:             formatVersion,
		Listen:              defaultListeners(),
		AuthorizationServer: authorizationServer{Enabled: true},
		Resource:            resource{ClientNonce: true},
		MTLS:                mtls{RequestCertificates: true},
		Tokens: tokens{
			Lifetime:        durationOf(defaults.TokenLifetime),
			Algorithm:       core.ES256,
			Cipher:          core.AESCCM,
			RefreshLifetime: durationOf(defaults.RefreshLifetime),
			RefreshGrace:    durationOf(defaults.RefreshGrace),
		},
		DPoP:   dpop{NonceLifetime: durationOf(defaults.NonceLifetime)},
		Verify: verify{PrecomputedTables: true},
		Keys:   keys{RotateEvery: duration{invalid: Off}, PublishAhead: durationOf(2 * time.Minute)},
		Audit:  Audit{Enabled: true, MaxBytes: 8 << 20},
		Cluster: cluster{
			Replicas: 3, Bucket: "edgeauth", Replay: sharedReplay, StaleAfter: durationOf(30 * time.Second),
		},
		Limits: defaultLimits(),
	}
}

func defaultLimits() limits {
	return limits{
		TokenBytes:        defaults.TokenBytes,
		HTTPHeaderBytes:   32 << 10,
		HTTPBodyBytes:     defaults.HTTPBodyBytes,
		HTTPConnections:   192,
		HTTPReadTime:      durationOf(time.Minute),
		SignedBodyBytes:   defaults.SignedBodyBytes,
		FetchBytes:        defaults.FetchBytes,
		FetchTimeout:      durationOf(defaults.FetchTimeout),
		IntrospectionAge:  durationOf(defaults.IntrospectionAge),
		CoAPBodyBytes:     defaults.CoAPBodyBytes,
		CoAPPlainPeers:    defaults.CoAPPlainPeers,
		ProofAge:          durationOf(defaults.ProofAge),
		ClockAhead:        durationOf(defaults.ClockAhead),
		DTLSSessions:      defaults.DTLSSessions,
		DTLSHandshakes:    defaults.DTLSHandshakes,
		DTLSIdle:          durationOf(defaults.DTLSIdle),
		OSCOREContexts:    defaults.OSCOREContexts,
		HeldTokens:        defaults.HeldTokens,
		CachedTokens:      defaults.CachedTokens,
		RememberedProofs:  defaults.RememberedProofs,
		KeyTableBytes:     defaults.KeyTableBytes,
		SAMLBytes:         defaults.SAMLBytes,
		RegisteredClients: defaults.RegisteredClients,
		PasswordHashes:    defaults.PasswordHashes,
		StreamCheck:       durationOf(defaults.StreamCheck),
	}
}
