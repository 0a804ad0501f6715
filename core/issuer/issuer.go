// Package issuer makes every decision of the authorization server.
package issuer

import (
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"crypto/x509"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/b64"
	"github.com/edgeauth/edgeauth/internal/secret"
)

// Config is what an Issuer works with. Fields without a stated default are required.
type Config struct {
	// URL is the issuer identifier (RFC 8414 §2).
	URL       string
	Clients   core.ClientSource
	Resources core.ResourceSource
	Signers   core.SignerSource
	Codecs    []core.Codec
	// Proofs checks the DPoP proofs of token requests; a verifier.Verifier does.
	Proofs      core.ProofChecker
	Revocations core.RevocationStore
	// Sequence numbers the tokens of clockless resources, and the updates of the revocation list.
	Sequence core.Sequence
	// Hashes, if set, names a revoked token that the issuer does not remember (RFC 9770 §4).
	Hashes func(token []byte) [][sha256.Size]byte
	// ClientCAs, if set, validate client certificates.
	ClientCAs *x509.CertPool
	// KeySets, if set, fetches the keys of clients that have registered a URL.
	KeySets core.KeySetSource
	// Algorithm defaults to ES256.
	Algorithm core.Algorithm
	// Lifetime defaults to one hour.
	Lifetime time.Duration
	// MaxTokenBytes defaults to 8 KiB, which is what a verifier takes.
	MaxTokenBytes int
	// Now defaults to time.Now.
	Now func() time.Time
}

const maxClientNonceBytes = 64

// An Issuer is safe for concurrent use.
type Issuer struct {
	config Config
	grants map[core.GrantType]grant
	// slowKeys has room for one RSA key in the making, which can take a small board seconds.
	slowKeys    chan struct{}
	issued      *issued
	collections collections
}

// A grant checks what is particular to one grant type, and says what it earns.
type grant func(ctx context.Context, client *core.Client, request *core.TokenRequest) (authorization, error)

// An authorization is the most that a token may say.
type authorization struct {
	subject string
	allowed []core.Allowance
}

// New checks config and returns its Issuer.
func New(config Config) (*Issuer, error) {
	if config.URL == "" || config.Clients == nil || config.Resources == nil || config.Signers == nil ||
		config.Proofs == nil || config.Revocations == nil || config.Sequence == nil || len(config.Codecs) == 0 {
		return nil, errors.New("an issuer needs URL, Clients, Resources, Signers, Codecs, Proofs, Revocations and Sequence")
	}
	config.Algorithm = cmp.Or(config.Algorithm, core.ES256)
	config.Lifetime = cmp.Or(config.Lifetime, time.Hour).Truncate(time.Second)
	config.MaxTokenBytes = cmp.Or(config.MaxTokenBytes, 8<<10)
	if config.Lifetime <= 0 {
		return nil, errors.New("a token's lifetime must be a second or more")
	}
	if config.Now == nil {
		config.Now = time.Now
	}
	return &Issuer{
		config: config, slowKeys: make(chan struct{}, 1), issued: newIssued(), collections: collections{byID: map[string]*collection{}},
		grants: map[core.GrantType]grant{core.ClientCredentials: clientCredentials},
	}, nil
}

// GrantTypes lists the grants that Issue knows.
func (i *Issuer) GrantTypes() []core.GrantType { return slices.Sorted(maps.Keys(i.grants)) }

// Issue implements core.TokenIssuer. Only a reference token is written to a store.
func (i *Issuer) Issue(ctx context.Context, request *core.TokenRequest) (*core.TokenResponse, error) {
	client, err := i.authenticate(ctx, request.Credential)
	if err != nil {
		return nil, err
	}
	if len(request.ClientNonce) > maxClientNonceBytes {
		return nil, core.Refuse(core.InvalidRequest, "cnonce has more than %d bytes", maxClientNonceBytes)
	}
	granted, err := i.authorize(ctx, client, request)
	if err != nil {
		return nil, err
	}
	resource, scope, err := i.chooseTarget(ctx, granted.allowed, request)
	if err != nil {
		return nil, err
	}
	response := &core.TokenResponse{Lifetime: i.config.Lifetime, Scope: scope}
	if response.Format, response.Profile, err = chooseEncoding(client, resource, request); err != nil {
		return nil, err
	}
	bound := &binding{Issuer: i, client: client, resource: resource, request: request, response: response}
	now := i.config.Now().Truncate(time.Second)
	claims := &core.Claims{
		Issuer:      i.config.URL,
		Audience:    audienceClaim(resource, request, response.Format),
		Scope:       scope,
		ID:          client.TokenFamily(resource.Audience) + b64.Encode(secret.Bytes(8)),
		IssuedAt:    now,
		Expires:     now.Add(response.Lifetime),
		ClientNonce: request.ClientNonce,
	}
	claims.Subject, claims.ClientID = namesFor(resource, granted.subject, client.ID)
	if claims.Confirmation, err = bound.confirm(ctx); err != nil {
		return nil, err
	}
	if resource.Clockless {
		if err := i.countDown(claims, response.Format); err != nil {
			return nil, err
		}
	}
	if response.Token, err = i.seal(ctx, response.Format, client, resource, claims); err != nil {
		return nil, err
	}
	i.issued.remember(request, response, claims)
	return response, nil
}

// countDown follows RFC 9200 §5.10.3. One sequence serves all resource servers, to which only its order matters.
func (i *Issuer) countDown(claims *core.Claims, format core.Format) error {
	if format == core.Reference {
		return core.Refuse(core.InvalidTarget, "audience %q has no clock, so it cannot take this client's reference tokens", claims.Audience[0])
	}
	number, err := i.config.Sequence.NextNumber(claims.IssuedAt)
	const unusedBytes = 3 // of a number below 2^40
	claims.Lifetime, claims.FamilyID = i.config.Lifetime, claims.Family()
	claims.ID = b64.Encode(append([]byte(claims.Audience[0]), binary.BigEndian.AppendUint64(nil, number)[unusedBytes:]...))
	return err
}

// namesFor gives a pairwise resource a subject of its own. A client that acts
// for itself is that subject, so its ID is hidden too.
func namesFor(resource *core.Resource, subject, clientID string) (string, string) {
	if resource.PairwiseSalt == nil {
		return subject, clientID
	}
	mac := hmac.New(sha256.New, resource.PairwiseSalt)
	mac.Write([]byte(subject))
	pairwise := b64.Encode(mac.Sum(nil)[:12])
	if subject == clientID {
		return pairwise, pairwise
	}
	return pairwise, clientID
}

func (i *Issuer) authorize(ctx context.Context, client *core.Client, request *core.TokenRequest) (authorization, error) {
	check, known := i.grants[request.Grant]
	switch {
	case request.Grant == "":
		return authorization{}, core.Refuse(core.InvalidRequest, "grant_type is missing")
	case !known:
		return authorization{}, core.Refuse(core.UnsupportedGrantType, "grant_type %.40q is not supported; these are: %v", request.Grant, i.GrantTypes())
	case !slices.Contains(client.Grants, request.Grant):
		return authorization{}, core.Refuse(core.UnauthorizedClient, "this client may not use the %s grant", request.Grant)
	}
	return check(ctx, client, request)
}

// chooseEncoding lets the resource's wishes go before the client's, and those before the transport's.
func chooseEncoding(client *core.Client, resource *core.Resource, request *core.TokenRequest) (core.Format, core.Profile, error) {
	usual := core.JWT
	if request.Constrained {
		usual = core.CWT
	}
	format := cmp.Or(resource.Format, client.Format, usual)
	profile := cmp.Or(resource.Profile, client.Profile)
	// A CWT goes to CoAP, unless the request shows that it is for HTTP.
	forCoAP := request.Constrained || request.Profile != "" || format == core.CWT && request.Type == "" && len(request.Algorithms) == 0
	if profile == "" && forCoAP {
		profile = cmp.Or(request.UsualProfile, core.CoAPDTLS)
		if request.Profile == core.CoAPDTLS || request.Profile == core.CoAPOSCORE {
			profile = request.Profile
		}
	}
	if request.Profile != "" && request.Profile != profile {
		return "", "", core.Refuse(core.IncompatibleProfiles, "audience %q is reached with the profile %s", resource.Audience, profile)
	}
	return format, profile, nil
}

func (i *Issuer) seal(ctx context.Context, format core.Format, client *core.Client, resource *core.Resource, claims *core.Claims) ([]byte, error) {
	index := slices.IndexFunc(i.config.Codecs, func(codec core.Codec) bool { return codec.Format() == format })
	if index < 0 {
		return nil, fmt.Errorf("the issuer has no codec for %s", format)
	}
	protection := core.Protection{
		Signing: resource.MACKey, Encryption: resource.EncryptionKey,
		Nested: resource.Encrypt, WrapKey: client.Confirmation == core.ByWrappedKey,
	}
	// Input material cannot be encrypted by itself, so the whole token is (RFC 9203 §3.2).
	if key := claims.Confirmation.Key; key != nil && key.Algorithm() == core.MasterSecret {
		protection.Nested, protection.WrapKey = protection.Nested || format == core.JWT, false
	}
	var err error
	if algorithm := cmp.Or(resource.Algorithm, i.config.Algorithm); !algorithm.IsMAC() {
		if protection.Signing, err = i.config.Signers.SigningKey(algorithm); err != nil {
			return nil, err
		}
	}
	token, err := i.config.Codecs[index].Seal(ctx, claims, protection)
	if err != nil {
		return nil, fmt.Errorf("sealing a token for %q: %w", resource.Audience, err)
	}
	if len(token) > i.config.MaxTokenBytes {
		return nil, core.Refuse(core.InvalidScope, "the token would have %d bytes, the limit is %d; ask for less scope", len(token), i.config.MaxTokenBytes)
	}
	return token, nil
}
