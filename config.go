package edgeauth

import (
	"cmp"
	_ "embed"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	settings "github.com/edgeauth/edgeauth/internal/config"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/trust"
)

// defaultConfigFile is written at the first run. A test holds it to defaultConfig.
//
//go:embed default.toml
var defaultConfigFile []byte

const configVersion = 1

// Off stands in place of an address to turn a listener off.
const Off = "off"

// Listeners are the addresses of a node, each host:port or Off. Port 0 takes a free port.
type Listeners struct {
	HTTPS string `toml:"https" json:"https,omitempty"`
	HTTP  string `toml:"http" json:"http,omitempty"`
	CoAP  string `toml:"coap" json:"coap,omitempty"`
	CoAPS string `toml:"coaps" json:"coaps,omitempty"`
	// Metrics serves /metrics to anybody who reaches it, without TLS.
	Metrics string `toml:"metrics" json:"metrics,omitempty"`
}

type config struct {
	Version             int       `toml:"version"`
	Issuer              string    `toml:"issuer"`
	Listen              Listeners `toml:"listen"`
	AuthorizationServer struct {
		Enabled           bool `toml:"enabled"`
		AlwaysRequirePKCE bool `toml:"always_require_pkce"`
		StrictAudience    bool `toml:"strict_client_assertion_audience"`
	} `toml:"authorization_server"`
	Resource struct {
		AllowBearer bool             `toml:"allow_bearer"`
		Encrypt     bool             `toml:"encrypt"`
		Clockless   bool             `toml:"clockless"`
		ClientNonce bool             `toml:"cnonce"`
		Issuers     []issuerSettings `toml:"issuer"`
	} `toml:"resource"`
	HTTP struct {
		PublicURLs     []string  `toml:"public_urls"`
		TrustedProxies []network `toml:"trusted_proxies"`
	} `toml:"http"`
	MTLS struct {
		RequestCertificates bool      `toml:"request_certificates"`
		ClientCAFiles       []string  `toml:"client_ca_files"`
		Terminators         []network `toml:"terminators"`
	} `toml:"mtls"`
	Fetch struct {
		Origins  []string  `toml:"origins"`
		Networks []network `toml:"networks"`
		CAFiles  []string  `toml:"ca_files"`
	} `toml:"fetch"`
	Tokens struct {
		Lifetime        duration       `toml:"lifetime"`
		Algorithm       core.Algorithm `toml:"algorithm"`
		Cipher          core.Algorithm `toml:"cipher"`
		RefreshLifetime duration       `toml:"refresh_lifetime"`
		RefreshGrace    duration       `toml:"refresh_grace"`
	} `toml:"tokens"`
	DPoP struct {
		RequireNonce  bool     `toml:"require_nonce"`
		NonceLifetime duration `toml:"nonce_lifetime"`
	} `toml:"dpop"`
	Verify struct {
		PrecomputedTables bool `toml:"precomputed_tables"`
	} `toml:"verify"`
	TLS struct {
		CertFile string `toml:"cert_file"`
		KeyFile  string `toml:"key_file"`
	} `toml:"tls"`
	Keys struct {
		RotateEvery  duration `toml:"rotate_every"`
		PublishAhead duration `toml:"publish_ahead"`
	} `toml:"keys"`
	Audit struct {
		Enabled  bool   `toml:"enabled"`
		File     string `toml:"file"`
		MaxBytes int    `toml:"max_bytes"`
	} `toml:"audit"`
	Cluster clusterSettings `toml:"cluster"`
	Limits  limits          `toml:"limits"`
	Routes  []routeSettings `toml:"route"`
}

type issuerSettings struct {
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

func defaultConfig() *config {
	c := &config{
		Version: configVersion,
		Listen:  Listeners{HTTPS: "127.0.0.1:8443", HTTP: Off, CoAP: "127.0.0.1:5683", CoAPS: "127.0.0.1:5684", Metrics: Off},
		Cluster: clusterSettings{Replicas: 3, Bucket: "edgeauth", Replay: sharedReplay, StaleAfter: duration{Duration: 30 * time.Second}},
		Limits: limits{
			TokenBytes: 8 << 10, HTTPHeaderBytes: 32 << 10, HTTPBodyBytes: 64 << 10, HTTPConnections: 192,
			HTTPReadTime: duration{Duration: time.Minute}, SignedBodyBytes: 1 << 20,
			FetchBytes: 64 << 10, FetchTimeout: duration{Duration: 5 * time.Second}, IntrospectionAge: duration{Duration: 10 * time.Second},
			CoAPBodyBytes: 16 << 10, CoAPPlainPeers: 256, ProofAge: duration{Duration: time.Minute}, ClockAhead: duration{Duration: 30 * time.Second},
			DTLSSessions: 2000, DTLSHandshakes: 256, DTLSIdle: duration{Duration: time.Hour},
			OSCOREContexts: 20_000, HeldTokens: 20_000, CachedTokens: 4096, RememberedProofs: 200_000, KeyTableBytes: 8 << 20,
			SAMLBytes: 256 << 10, RegisteredClients: 10_000, PasswordHashes: 1, StreamCheck: duration{Duration: 5 * time.Second},
		},
	}
	c.Tokens.Lifetime, c.Tokens.Algorithm, c.Tokens.Cipher = duration{Duration: time.Hour}, core.ES256, core.AESCCM
	c.Tokens.RefreshLifetime, c.Tokens.RefreshGrace = duration{Duration: 720 * time.Hour}, duration{Duration: 30 * time.Second}
	c.DPoP.NonceLifetime, c.Resource.ClientNonce = duration{Duration: 5 * time.Minute}, true
	c.Verify.PrecomputedTables, c.AuthorizationServer.Enabled, c.MTLS.RequestCertificates = true, true, true
	c.Keys.RotateEvery.text, c.Keys.PublishAhead, c.Audit.Enabled, c.Audit.MaxBytes = Off, duration{Duration: 2 * time.Minute}, true, 8<<20
	return c
}

var (
	tokenAlgorithms = []core.Algorithm{core.ES256, core.ES384, core.Ed25519, core.RS256, core.PS256, core.HS256}
	tokenCiphers    = []core.Algorithm{core.AESCCM, core.A128GCM, core.A256GCM}
)

func (c *config) check() error {
	faults := []error{
		checkIssuer(c.Issuer), c.Listen.check(), checkNumbers("limits", c.Limits), checkNumbers("tokens", c.Tokens), checkNumbers("dpop", c.DPoP),
		checkChoice("tokens.algorithm", c.Tokens.Algorithm, tokenAlgorithms),
		checkChoice("tokens.cipher", c.Tokens.Cipher, tokenCiphers),
	}
	_, routesErr := c.routes()
	faults = append(faults, routesErr, c.checkCluster(), checkNumbers("audit", c.Audit), c.Keys.PublishAhead.check("keys.publish_ahead"))
	if every := c.Keys.RotateEvery; every.text != Off {
		faults = append(faults, every.check("keys.rotate_every"))
	}
	if (c.TLS.CertFile == "") != (c.TLS.KeyFile == "") {
		faults = append(faults, errors.New("tls.cert_file and tls.key_file go together"))
	}
	for _, public := range c.HTTP.PublicURLs {
		faults = append(faults, checkBaseURL("http.public_urls", public, "https", "http"))
	}
	if !c.AuthorizationServer.Enabled && len(c.Resource.Issuers) == 0 {
		faults = append(faults, errors.New("with the authorization server off, the node needs a [[resource.issuer]] to trust"))
	}
	return errors.Join(faults...)
}

func checkChoice[T ~string](name string, value T, choices []T) error {
	if !slices.Contains(choices, value) {
		return fmt.Errorf("%s is %q, and must be one of %v", name, value, choices)
	}
	return nil
}

func checkOptional[T ~string](name string, value T, choices []T) error {
	if value == "" {
		return nil
	}
	return checkChoice(name, value, choices)
}

// checkIssuer follows RFC 8414 §2. Empty selects the default.
func checkIssuer(issuer string) error {
	if issuer == "" {
		return nil
	}
	return checkBaseURL("issuer", issuer, "https")
}

func checkBaseURL(name, text string, schemes ...string) error {
	u, err := url.Parse(text)
	if err != nil || !slices.Contains(schemes, u.Scheme) || u.Hostname() == "" || u.User != nil ||
		strings.ContainsFunc(text, func(r rune) bool { return r == '?' || r == '#' || r <= ' ' || r > '~' }) {
		return fmt.Errorf("%s is %q, and must be an %s URL in ASCII without user, query or fragment", name, text, strings.Join(schemes, " or "))
	}
	return nil
}

// each yields the listeners under their names in the configuration.
func (l *Listeners) each(yield func(name string, address *string) bool) {
	_ = yield("https", &l.HTTPS) && yield("http", &l.HTTP) && yield("coap", &l.CoAP) && yield("coaps", &l.CoAPS) && yield("metrics", &l.Metrics)
}

func (l *Listeners) check() error {
	for name, address := range l.each {
		_, port, err := net.SplitHostPort(*address)
		if _, portErr := strconv.ParseUint(port, 10, 16); *address != Off && (err != nil || portErr != nil) {
			return fmt.Errorf("the %s listener is %q, and must be host:port or %q", name, *address, Off)
		}
	}
	return nil
}

func (l *Listeners) overrideWith(other Listeners) {
	*l = Listeners{
		cmp.Or(other.HTTPS, l.HTTPS), cmp.Or(other.HTTP, l.HTTP), cmp.Or(other.CoAP, l.CoAP), cmp.Or(other.CoAPS, l.CoAPS), cmp.Or(other.Metrics, l.Metrics),
	}
}

// A duration is a struct so that a bare number cannot pass for nanoseconds.
type duration struct {
	time.Duration
	text string
}

// UnmarshalText leaves a bad value to check, which can name its key.
func (d *duration) UnmarshalText(text []byte) (err error) {
	d.text = ""
	if d.Duration, err = settings.ParseDuration(string(text)); err != nil || d.Duration < time.Second {
		d.Duration, d.text = 0, cmp.Or(string(text), " ")
	}
	return nil
}

// check lets one pass that has not been set.
func (d duration) check(key string) error {
	if d.text != "" {
		return fmt.Errorf(`%s is %q, and must be a second or more in the units s, m, h or d, such as "90s" or "24h"`, key, d.text)
	}
	return nil
}

// A network is an IP prefix, or one address.
type network struct{ prefix netip.Prefix }

func (n *network) UnmarshalText(text []byte) (err error) {
	if address, err := netip.ParseAddr(string(text)); err == nil {
		n.prefix = netip.PrefixFrom(address.Unmap(), address.Unmap().BitLen())
		return nil
	}
	if n.prefix, err = netip.ParsePrefix(string(text)); err != nil {
		return fmt.Errorf("%q must be an IP address or a network such as 10.0.0.0/8", text)
	}
	return nil
}

func prefixes(networks []network) (all []netip.Prefix) {
	for _, n := range networks {
		all = append(all, n.prefix)
	}
	return all
}
