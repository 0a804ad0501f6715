package issuer_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/issuer"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/tokens/cwt"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// A world has one client, two resources and a valid request, until a test changes one thing.
type world struct {
	client      *core.Client
	lamp, valve *core.Resource
	request     *core.TokenRequest
	signer      *core.Key
	storeErr    error
}

var now = time.Unix(1_800_000_000, 0)

func newWorld() *world {
	resource := func(name string) *core.Resource {
		shared := core.KeySchedule{{Key: kit.Key("e", core.AESCCM)}, {Key: kit.Key("m", core.HS256)}}
		return &core.Resource{Audience: name, URI: "https://" + name, SharedKeys: shared}
	}
	return &world{
		lamp:   resource("lamp"),
		valve:  resource("valve"),
		signer: kit.Key("s", core.ES256),
		client: &core.Client{
			ID:         "sensor",
			SecretHash: core.HashSecret("secret"),
			PSK:        []byte("psk"),
			Key:        kit.Key("own", core.ES256),
			Grants:     []core.GrantType{core.ClientCredentials},
			Allowed:    []core.Allowance{{Audience: "lamp", Scope: core.Scope{"read", "dim"}}},
		},
		request: &core.TokenRequest{
			Grant:      core.ClientCredentials,
			Credential: core.SecretCredential{ClientID: "sensor", Secret: "secret"},
		},
	}
}

func (w *world) Client(_ context.Context, id string) (*core.Client, error) {
	if id != w.client.ID {
		return nil, core.ErrNotFound
	}
	return w.client, w.storeErr
}

func (w *world) Resource(_ context.Context, audience string) (*core.Resource, error) {
	for _, resource := range []*core.Resource{w.lamp, w.valve} {
		if resource.Audience == audience {
			return resource, nil
		}
	}
	return nil, core.ErrNotFound
}

func (w *world) ResourceByURI(ctx context.Context, uri string) (*core.Resource, error) {
	return w.Resource(ctx, strings.TrimPrefix(uri, "https://"))
}

func (w *world) SigningKey(core.Algorithm) (*core.Key, error) { return w.signer, nil }

func (w *world) TokenKeys() []*core.Key { return []*core.Key{w.signer} }

func (w *world) Revoked(context.Context, *core.Token) (bool, error) { return false, w.storeErr }

func (w *world) Revoke(context.Context, time.Time, ...core.Revocation) error { return w.storeErr }

func (w *world) RevocationList(context.Context) (*core.RevocationList, error) {
	return new(core.RevocationList), w.storeErr
}

func (w *world) NextNumber(time.Time) (uint64, error) { return 7, w.storeErr }

func (w *world) CheckHolder(context.Context, *core.Token, *core.Key, *core.TokenRequest) error {
	return errors.ErrUnsupported
}

func (w *world) ProvenKey(_ context.Context, _ string, proof core.Proof, _ core.Target) (*core.Key, error) {
	if key := proof.(*core.DPoPProof).Key; key != nil {
		return key, nil
	}
	return nil, core.Refuse(core.InvalidDPoPProof, "no key")
}

func (w *world) issue(t *testing.T) (*core.TokenResponse, error) {
	return kit.Must(issuer.New(issuer.Config{
		URL:         "https://as",
		Clients:     w,
		Resources:   w,
		Signers:     w,
		Proofs:      w,
		Revocations: w,
		Sequence:    w,
		Codecs:      []core.Codec{jwt.Codec{}, cwt.Codec{}},
		Now:         func() time.Time { return now },
	})).Issue(t.Context(), w.request)
}

// issued returns the response, and the claims as the lamp reads them.
func (w *world) issued(t *testing.T) (*core.TokenResponse, *core.Claims) {
	t.Helper()
	response, err := w.issue(t)
	if err != nil {
		t.Fatal(err)
	}
	codec := map[core.Format]core.Codec{core.JWT: jwt.Codec{}, core.CWT: cwt.Codec{}}[response.Format]
	keys := kit.Ring("https://as", append(w.lamp.SharedKeys.Valid(now), w.signer)...)
	return response, &kit.Must(codec.Open(t.Context(), response.Token, keys)).Claims
}

func TestIssueRefusesEachFault(t *testing.T) {
	const wrong = "unknown client or wrong"
	both := []core.Allowance{{Audience: "lamp"}, {Audience: "valve"}}
	audience := func(name string) func(*world) { return func(w *world) { w.request.Audiences = []string{name} } }
	resource := func(uri string) func(*world) { return func(w *world) { w.request.Resources = []string{uri} } }
	credential := func(c core.Credential) func(*world) { return func(w *world) { w.request.Credential = c } }
	offer := func(c core.Confirmation) func(*world) { return func(w *world) { w.request.Confirmation = &c } }
	for _, c := range []struct {
		code   core.Code
		hint   string
		change func(*world)
	}{
		{core.InvalidClient, "no client credentials", credential(nil)},
		{core.InvalidClient, wrong, credential(core.SecretCredential{ClientID: "other", Secret: "secret"})},
		{core.InvalidClient, wrong, credential(core.SecretCredential{ClientID: "sensor", Secret: "Secret"})},
		{core.InvalidClient, wrong, credential(core.SecretCredential{ClientID: "sensor", Secret: "psk"})},
		{core.InvalidClient, wrong, credential(core.PSKCredential{ClientID: "sensor", PSK: []byte("secret")})},
		{core.InvalidClient, "unknown client or wrong", func(w *world) {
			w.client.PSK, w.request.Credential = nil, core.PSKCredential{ClientID: "sensor"}
		}},
		{core.InvalidRequest, "grant_type is missing", func(w *world) { w.request.Grant = "" }},
		{core.UnsupportedGrantType, "'password'", func(w *world) { w.request.Grant = "password" }},
		{core.UnauthorizedClient, "may not use", func(w *world) { w.client.Grants = nil }},
		{core.InvalidTarget, "'valve' is not registered, or", audience("valve")},
		{core.InvalidTarget, "'https://valve' is not", resource("https://valve")},
		{core.InvalidTarget, "'https://pump' is not", resource("https://pump")},
		{core.InvalidTarget, "'lamp' is not", func(w *world) { w.lamp.Audience = "removed" }},
		{core.InvalidTarget, "absolute URI", func(w *world) { w.request.Resources = []string{"lamp"} }},
		{core.InvalidTarget, "without a fragment", func(w *world) { w.request.Resources = []string{"https://lamp#"} }},
		{core.InvalidTarget, "has 2 audiences", func(w *world) { w.client.Allowed = both }},
		{core.InvalidTarget, "names several", func(w *world) {
			w.client.Allowed = both
			w.request.Audiences = []string{"lamp"}
			w.request.Resources = []string{"https://valve"}
		}},
		{core.InvalidScope, "'write' is not allowed", func(w *world) { w.request.Scope = core.Scope{"read", "write"} }},
		{core.InvalidScope, "the limit is 8192", func(w *world) {
			w.client.Allowed[0].Scope = core.Scope{strings.Repeat("a", 8192)}
		}},
		{core.IncompatibleProfiles, "coap_dtls", func(w *world) { w.request.Profile = "coap_mqtt" }},
		{core.InvalidRequest, "must send a DPoP proof", func(w *world) { w.client.RequireDPoP = true }},
		{core.InvalidDPoPProof, "no key", func(w *world) { w.request.Proof = &core.DPoPProof{} }},
		{core.InvalidRequest, "offers a key twice", func(w *world) {
			w.request.Proof = &core.DPoPProof{Signature: core.Signature{Key: w.client.Key}}
			w.request.Confirmation = &core.Confirmation{Key: w.client.Key}
		}},
		{core.UnsupportedPoPKey, "symmetric", offer(core.Confirmation{Key: kit.Key("", core.PSK)})},
		{core.UnsupportedPoPKey, "registered for this client", func(w *world) {
			w.request.Constrained = true
			w.request.Confirmation = &core.Confirmation{Key: kit.Key("own", core.ES256)}
		}},
		{core.UnsupportedPoPKey, "needs the whole public key", offer(core.Confirmation{KeyID: "another"})},
		{core.UnsupportedPoPKey, "its thumbprint or its kid", offer(core.Confirmation{KeySetURL: "https://keys"})},
	} {
		t.Run(c.hint, func(t *testing.T) {
			w := newWorld()
			w.issued(t)
			c.change(w)
			_, err := w.issue(t)
			kit.WantRefusal(t, err, c.code, c.hint)
		})
	}
}

func TestFailingStoreIsNoVerdictOnTheClient(t *testing.T) {
	w := newWorld()
	w.storeErr = errors.New("disk on fire")
	if _, err := w.issue(t); core.AsError(err).Code != core.ServerError {
		t.Errorf("got %v", err)
	}
}

func TestDefaultsAndNarrowing(t *testing.T) {
	w := newWorld()
	response, claims := w.issued(t)
	hasNames := claims.Issuer == "https://as" && claims.Subject == "sensor" && claims.ClientID == "sensor"
	hasTarget := slices.Equal(claims.Audience, []string{"lamp"}) && claims.Scope.String() == "read dim"
	hasDates := claims.IssuedAt.Equal(now) && claims.Expires.Equal(now.Add(response.Lifetime))
	if !hasNames || !hasTarget || !hasDates || response.Lifetime != time.Hour {
		t.Errorf("got %+v", claims)
	}
	w.request.Scope = core.Scope{"dim"}
	w.request.Audiences = []string{"lamp"}
	w.request.Resources = []string{"https://lamp"}
	response, narrowed := w.issued(t)
	onlyDims := narrowed.Scope.String() == "dim" && response.Scope.String() == "dim"
	if !onlyDims || !slices.Equal(narrowed.Audience, []string{"lamp", "https://lamp"}) {
		t.Errorf("got %+v", narrowed)
	}
	if narrowed.ID == claims.ID || narrowed.Confirmation.Key.Equal(claims.Confirmation.Key) {
		t.Error("two tokens share an ID or a key")
	}
}

func TestFormatAndKeySize(t *testing.T) {
	for _, c := range []struct {
		resource, client core.Format
		constrained      bool
		want             core.Format
		keyBytes         int
	}{
		{"", "", false, core.JWT, 32},
		{"", "", true, core.CWT, 16},
		{"", core.CWT, false, core.CWT, 16},
		{"", core.JWT, true, core.JWT, 16},
		{core.JWT, core.CWT, false, core.JWT, 32},
	} {
		t.Run(fmt.Sprintf("%+v", c), func(t *testing.T) {
			w := newWorld()
			w.lamp.Format = c.resource
			w.client.Format = c.client
			w.request.Constrained = c.constrained
			response, claims := w.issued(t)
			hasKey := len(response.Key.Secret()) == c.keyBytes && claims.Confirmation.Confirms(response.Key)
			if response.Format != c.want || response.Type != core.TokenTypePoP || !hasKey {
				t.Fatalf("got %+v", response)
			}
		})
	}
}

func TestPublicKeysAreBound(t *testing.T) {
	for _, format := range []core.Format{core.JWT, core.CWT} {
		for _, algorithm := range []core.Algorithm{core.ES256, core.PS256} {
			w, key := newWorld(), kit.Key("", algorithm)
			w.client.Format, w.request.Proof = format, &core.DPoPProof{Signature: core.Signature{Key: key}}
			response, claims := w.issued(t)
			if response.Type != core.TokenTypeDPoP || response.Key != nil || !claims.Confirmation.Confirms(key) {
				t.Errorf("%s, %s: got %+v", format, algorithm, claims.Confirmation)
			}
		}
		w := newWorld()
		w.client.Format = format
		w.request.Confirmation = &core.Confirmation{COSEThumbprint: new(w.client.Key.COSEThumbprint())}
		if response, claims := w.issued(t); response.Key != nil || !claims.Confirmation.Key.Equal(w.client.Key) {
			t.Errorf("%s: got %+v", format, claims.Confirmation)
		}
	}
}

func TestOSCORETakesNoPublicKey(t *testing.T) {
	w := newWorld()
	w.request.Profile, w.request.Confirmation = core.CoAPDTLS, &core.Confirmation{KeyID: w.client.Key.ID()}
	w.issued(t)
	w.request.Profile = core.CoAPOSCORE
	_, err := w.issue(t)
	kit.WantRefusal(t, err, core.UnsupportedPoPKey, "takes no public key")
}

func TestMACUsesTheResourcesOwnKey(t *testing.T) {
	w := newWorld()
	w.lamp.Algorithm = core.HS256
	response, _ := w.issued(t)
	_, err := jwt.Codec{}.Open(t.Context(), response.Token, kit.Ring("https://as", w.signer, w.valve.SharedKeys[1].Key))
	kit.WantRefusal(t, err, core.InvalidToken, "does not verify")
}
