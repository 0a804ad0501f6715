package test

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/coapconn"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/tokens/cwt"
	"github.com/edgeauth/edgeauth/tokens/jwt"
	"github.com/edgeauth/edgeauth/tokens/reference"
)

var (
	allFormats   = []core.Format{core.JWT, core.CWT, core.Reference}
	notCWT       = []core.Format{core.JWT, core.Reference}
	signedProofs = []core.ProofKind{core.DPoP, core.PoP, core.Jpop}
	secretProofs = []core.ProofKind{core.PoP, core.Jpop, core.DTLS}
)

// pairings lists each confirmation with the formats that can express it and the proofs that can meet it.
var pairings = []struct {
	name    string
	method  core.ConfirmationMethod
	formats []core.Format
	proofs  []core.ProofKind
	// member is what cnf holds in a JWT, and cwtMember in a CWT.
	member, cwtMember string
}{
	{"public key", core.ByKey, allFormats, signedProofs, `"jwk":{`, "\x08\xa1\x01"},
	{"symmetric key", "", allFormats, secretProofs, `"jwe":"`, "\xd8\x3d\xd0"},
	{"wrapped key", core.ByWrappedKey, []core.Format{core.CWT}, secretProofs, "", "\x08\xa1\x02"},
	{"thumbprint", core.ByThumbprint, allFormats, signedProofs, `"jkt":"`, "\x08\xa1\x05"},
	{"key ID", core.ByKeyID, allFormats, signedProofs, `{"kid":"own"}`, "\x08\xa1\x03\x43own"},
	{"key set", core.ByKeySet, notCWT, append(slices.Clone(signedProofs), core.MTLS), `/keys","kid":"own"}`, ""},
	{"client ID", core.ByClientID, notCWT, signedProofs, `{"cid":"app"}`, ""},
	{"certificate", core.ByCertificate, allFormats, []core.ProofKind{core.MTLS}, `"x5t#S256":"`, "x5t#S256"},
	{"name", core.ByName, notCWT, []core.ProofKind{core.MTLS}, `{"dn":"CN=app,O=Example"}`, ""},
}

// A pairing is one node with one client, who holds a token, and a thief.
type pairing struct {
	*testnode.Node
	proof        core.ProofKind
	owner, thief *kit.Identity
	client       *client.Client
	token        *client.Token
	// misaddressed is the same client's token for another audience.
	misaddressed *client.Token
	handled      atomic.Int32
}

func TestEveryPairingOfFormatConfirmationAndProof(t *testing.T) {
	authority := kit.NewCA(nil, "root")
	owner := kit.Named(kit.NewCA(authority, "intermediate"), "app")
	thief := kit.Named(authority, "thief")
	keys := testnode.NewKeyServer(t)
	keys.Publish(map[string]*kit.Identity{"own": owner, "spare": kit.Named(nil, "app")})
	caFile := kit.CertificateFile(t, authority.Chain[0])
	settings := keys.Settings + fmt.Sprintf("[mtls]\nclient_ca_files = [%q]", caFile)
	ownKey := kit.Must(core.NewPrivateKey("own", "", owner.Key.Signer()))
	count := 0
	for _, row := range pairings {
		for _, format := range row.formats {
			for _, proof := range row.proofs {
				count++
				t.Run(fmt.Sprintf("%s, %s, %s", format, row.name, proof), func(t *testing.T) {
					t.Parallel()
					p := &pairing{Node: testnode.Open(t, settings), proof: proof, owner: owner, thief: thief}
					p.start(edgeauth.Client{
						Format:       format,
						Confirmation: row.method,
						Key:          kit.Must(jwt.MarshalKey(ownKey)),
						KeySetURL:    keys.URL + "/keys",
					}, ownKey)
					p.checkShape(format, row.member, row.cwtMember)
					if proof == core.DTLS {
						p.runOverDTLS(format)
					} else {
						p.runOverHTTP(format)
					}
				})
			}
		}
	}
	if count != 58 {
		t.Errorf("the table has %d pairings, and docs/standards.md says 58", count)
	}
}

func (p *pairing) start(registration edgeauth.Client, ownKey *core.Key) {
	ctx := p.T.Context()
	kit.Check(p.Start(edgeauth.Handlers{
		HTTP: p.Require()(http.NotFoundHandler()),
		CoAP: p.RequireCoAP()(mux.HandlerFunc(func(w mux.ResponseWriter, _ *mux.Message) {
			p.handled.Add(1)
			_ = w.SetResponse(codes.Content, 0, nil)
		})),
	}))
	kit.Must(p.Admin().AddResource(ctx, edgeauth.Resource{Audience: "other"}))
	registration.ID, registration.Allow = "app", testnode.Allow("edge=read", "other=read")
	config, get := p.Register(registration), (*client.Client).HTTPToken
	config.Proof = p.proof
	switch {
	case p.proof == core.DTLS:
		config.Proof, get = "", (*client.Client).CoAPToken
	case p.proof == core.MTLS:
		config.TLS = p.owner.PresentedIn(p.TLS)
	case registration.Confirmation != "" && registration.Confirmation != core.ByWrappedKey:
		config.Key = ownKey
	}
	config.Audience = "other"
	p.misaddressed = kit.Must(get(p.Client(config), ctx))
	config.Audience = "edge"
	p.client = p.Client(config)
	p.token = kit.Must(get(p.client, ctx))
}

// checkShape makes sure that the row tests what it says.
func (p *pairing) checkShape(format core.Format, member, cwtMember string) {
	shown := p.token.Value
	switch format {
	case core.JWT:
		shown = kit.Must(b64.Decode(strings.Split(string(shown), ".")[1]))
	case core.CWT:
		member = cwtMember
		if p.proof != core.DTLS {
			shown = kit.Must(b64.Decode(shown))
		}
	default:
		member = ""
	}
	isReference := reference.Codec{}.Recognizes(p.token.Value)
	isCWT := cwt.Codec{}.Recognizes(p.token.Value)
	hasFormat := isReference == (format == core.Reference) && isCWT == (format == core.CWT)
	if !hasFormat || !strings.Contains(string(shown), member) {
		p.T.Fatalf("%q is no %s with %q", shown, format, member)
	}
}

// request proves token with key, or leaves that to the TLS handshake.
func (p *pairing) request(token []byte, key *core.Key) *http.Request {
	request := p.Request("GET", "/whoami", "")
	switch p.proof {
	case core.DPoP:
		return p.DPoP(request, key, string(token))
	case core.PoP:
		return p.Signed(request, key, string(token))
	case core.Jpop:
		return testnode.Jpop(request, key, string(token), p.JpopNonce(), 1)
	}
	return testnode.Bearer(request, string(token))
}

func flipped(token []byte) []byte {
	changed := slices.Clone(token)
	if at := len(changed) - 5; changed[at] == 'A' {
		changed[at] = 'B'
	} else {
		changed[at] = 'A'
	}
	return changed
}

func (p *pairing) runOverHTTP(format core.Format) {
	admitted := fmt.Sprintf(`{"client_id":"app","scope":"read","format":%q,"proof":%q}`, format, p.proof)
	owner, thief, key := p.As(p.owner), p.As(p.thief), p.token.Key
	refused := func(fault string, through *http.Client, request *http.Request, hints ...string) {
		p.T.Helper()
		response := p.SendThrough(through, request)
		isInBody := func(hint string) bool { return strings.Contains(response.Body, hint) }
		if response.Status != 401 || !slices.ContainsFunc(hints, isInBody) {
			p.T.Errorf("%s: got %d %s", fault, response.Status, response.Body)
		}
	}
	p.SendThrough(p.client.HTTP(), p.Request("GET", "/whoami", "")).Want(200, admitted)
	used := p.request(p.token.Value, key)
	p.SendThrough(owner, used).Want(200, admitted)

	wrongKey := p.thief.Key
	if key != nil && key.IsSecret() {
		wrongKey = kit.Key(key.ID(), core.HS256)
	}
	withWrongKey := p.request(p.token.Value, wrongKey)
	refused("a wrong key", thief, withWrongKey, "another key", "another certificate", "does not verify")
	refused("no proof", p.Web, testnode.Bearer(p.Request("GET", "/whoami", ""), string(p.token.Value)), "is bound to a")

	// Under mutual TLS, a captured request can only come again on the thief's own connection.
	refused("a replay", thief, used, "replay", "another certificate", "another key")

	// Jpop and mutual TLS leave the request to TLS, so all that can be altered is the token.
	withAlteredToken := p.request(flipped(p.token.Value), key)
	refused("an altered token", owner, withAlteredToken, "does not verify", "does not decrypt", "unknown here")
	if altered := p.request(p.token.Value, key); p.proof == core.DPoP || p.proof == core.PoP {
		altered.URL.Path = "/valve"
		refused("an altered request", owner, altered, "the request went to")
	}
	misaddressed := p.request(p.misaddressed.Value, p.misaddressed.Key)
	refused("a wrong audience", owner, misaddressed, "for audience", "meant for another server")

	p.SendThrough(owner, p.request(p.token.Value, key)).Want(200, admitted)
	p.Clock.Advance(time.Hour)
	refused("an expired token", owner, p.request(p.token.Value, key), "expired")
	p.Clock.Advance(-time.Hour + time.Second)
	kit.Check(p.client.Revoke(p.T.Context(), p.token))
	refused("a revoked token", owner, p.request(p.token.Value, key), "revoked")
}

// A tap keeps the last datagram that was sent, and can alter the next one.
type tap struct {
	net.Conn
	mu    sync.Mutex
	last  []byte
	alter bool
}

func (t *tap) Write(datagram []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.last = slices.Clone(datagram)
	if t.alter {
		t.last[len(t.last)-10] ^= 1
	}
	return t.Conn.Write(t.last)
}

func (t *tap) set(alter bool) (last []byte) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.alter = alter
	return t.last
}

func (p *pairing) runOverDTLS(format core.Format) {
	// DTLS refuses a wrong key or record by silence, which is all that a short wait can show.
	const patience, silence = 20 * time.Second, 200 * time.Millisecond
	within := func(limit time.Duration) context.Context {
		ctx, cancel := context.WithTimeout(p.T.Context(), limit)
		p.T.Cleanup(cancel)
		return ctx
	}
	response := kit.Must(p.client.CoAP(within(patience), client.CoAPRequest{URL: "coaps://" + p.At.CoAPS + "/whoami"}))
	if response.Code != codes.Content || !strings.Contains(string(response.Body), string(format)) {
		p.T.Fatalf("got %+v", response)
	}
	handshake := func(limit time.Duration, token []byte, key *core.Key) error {
		_, err := coapconn.Dialer{}.DTLS(within(limit), p.At.CoAPS, coapconn.PSK(token, key.Secret()))
		return err
	}
	kit.WantError(p.T, handshake(silence, p.token.Value, kit.Key("", core.PSK)), "no answer")
	kit.WantError(p.T, handshake(patience, flipped(p.token.Value), p.token.Key), "IllegalParameter")
	kit.WantError(p.T, handshake(patience, p.misaddressed.Value, p.misaddressed.Key), "IllegalParameter")

	wire := &tap{Conn: kit.Must(net.Dial("udp", p.At.CoAPS))}
	valid := coapconn.PSK(p.token.Value, p.token.Key.Secret())
	session := kit.Must(coapconn.Dialer{}.DTLSOver(within(patience), wire, valid))
	defer func() { _ = session.Close() }()
	get := func(want codes.Code, handled int32) {
		p.T.Helper()
		if got := kit.Must(session.Get(within(patience), "/lamp")).Code(); got != want || p.handled.Load() != handled {
			p.T.Errorf("got %v, and the handler has run %d times", got, p.handled.Load())
		}
	}
	get(codes.Content, 1)
	p.Clock.Advance(5 * time.Minute) // past CoAP's own memory of duplicates
	kit.Must(wire.Conn.Write(wire.set(true)))
	if _, err := session.Get(within(silence), "/lamp"); err == nil {
		p.T.Error("an altered request was answered")
	}
	wire.set(false)
	get(codes.Content, 2) // so neither the replay nor the altered request got through

	p.Clock.Advance(55 * time.Minute)
	get(codes.Unauthorized, 2)
	p.Clock.Advance(-55 * time.Minute)
	get(codes.Content, 3)
	kit.Check(p.client.Revoke(p.T.Context(), p.token))
	get(codes.Unauthorized, 3)
}
