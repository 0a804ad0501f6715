package coap_test

import (
	"bytes"
	"encoding/hex"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
	"github.com/edgeauth/edgeauth/tokens/cwt"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

var emptyMap = []byte{0xa0}

func TestTokenEndpointRefusesEachFault(t *testing.T) {
	n := start(t, "")
	as := dialAsClient(n, n.Register(edgeauth.Client{}))
	unregistered := hex.EncodeToString(kit.Must(cwt.MarshalKey(kit.Key("", core.ES256))))
	for _, c := range []struct{ request, number, hint string }{
		{"", "1", "not a CBOR map"},
		{"80", "1", "not a CBOR map"},
		{"a2 05 6161 05 6161", "1", "duplicate"},
		{"a1 05 01", "1", "audience must be a text"},
		{"a1 05 646c616d70", "1", "'lamp' is not registered"},
		{"a1 09 657772697465", "6", "'write' is not allowed"},
		{"a1 09 6122", "6", "printable"},
		{"a1 1821 00", "5", "'password'"},
		{"a1 1821 1863", "5", "'99'"},
		{"a1 1826 09", "8", "coap_dtls"},
		{"a1 04 a1 01" + unregistered, "7", "registered for this client"},
		{"a1 04 a1 01 a2 0102 20 4101", "7", "crv must be an integer"},
		{"a1 04 a1 01 a2 0104 20 50" + strings.Repeat("01", 16), "7", "symmetric"},
	} {
		as.post("/token", ace.ContentFormat, kit.Hex(c.request)).want(codes.BadRequest, "30: "+c.number+",", c.hint)
	}
	otherClientID := kit.Hex("a1 1818 6178")
	as.post("/token", ace.ContentFormat, otherClientID).want(codes.Unauthorized, "30: 2,", "client_id differs")
	as.post("/token", message.AppJSON, emptyMap).want(codes.UnsupportedMediaType)
	as.get("/token").want(codes.MethodNotAllowed)
	dialPlain(n).post("/token", ace.ContentFormat, emptyMap).want(codes.Unauthorized, "30: 2,")

	// {audience: "edge", scope: "read", client_id, grant_type: client_credentials, ace_profile: null, 99: 0}
	valid := kit.Hex("a6 05 6465646765 09 6472656164 1818 6873656e736f722d31 1821 02 1826 f6 1863 00")
	as.post("/token", ace.ContentFormat, valid).
		want(codes.Created, "2: 3600", "8: {1: {1: 4, 2: h'", `9: "read"`, "34: 2", "38: 1")

	kit.Check(n.Admin().RemoveClient(t.Context(), "sensor-1"))
	as.post("/token", ace.ContentFormat, valid).want(codes.Unauthorized, "30: 2,")
	n.Register(edgeauth.Client{})
	as.post("/token", ace.ContentFormat, valid).want(codes.Unauthorized, "30: 2,")
}

func TestTokensFitSmallStacks(t *testing.T) {
	n := start(t, "")
	key := kit.Key("", core.ES256)
	sensor := n.Register(edgeauth.Client{Key: kit.Must(jwt.MarshalKey(key))})
	token := kit.Must(n.Client(sensor).CoAPToken(t.Context()))
	identity := kit.Must(ace.KeyIdentity(token.Key.ID()))
	if len(token.Value) > 128 || len(token.Key.Secret()) != 16 || len(sensor.PSK) != 16 || len(identity) > 32 ||
		bytes.IndexByte(slices.Concat(token.Value, token.Key.Secret(), sensor.PSK, identity), 0) >= 0 {
		t.Errorf("token %x, identity %x", token.Value, identity)
	}
	request := append(kit.Hex("a1 04 a1 01"), kit.Must(cwt.MarshalKey(key))...)
	response := dialAsClient(n, sensor).post("/token", ace.ContentFormat, request).want(codes.Created)
	signed := kit.Must(strictcbor.Map[ace.TokenResponse](response.body))
	isSignedCWT := bytes.HasPrefix(signed.AccessToken, kit.Hex("d83dd2"))
	if len(signed.AccessToken) > 256 || !isSignedCWT || signed.Confirmation != nil {
		t.Errorf("got %x", signed)
	}
}

func TestBothFormsOfIdentity(t *testing.T) {
	got := kit.Must(ace.KeyIdentity(string(kit.Hex("3d027833fc6267ce"))))
	if !bytes.Equal(got, kit.Hex("A108A101A2010402483D027833FC6267CE")) {
		t.Errorf("RFC 9202, Figure 9: got %x", got)
	}
	for _, format := range []core.Format{core.JWT, core.CWT} {
		n := start(t, "")
		whoAmI := `{"proof": "dtls", "scope": "read", "format": "` + string(format) + `", "client_id": "a"}`
		token := newToken(n, edgeauth.Client{ID: "a", Format: format})
		identity := kit.Must(ace.KeyIdentity(token.Key.ID()))
		_, err := tryDial(n, patience, identity, token.Key.Secret())
		kit.WantError(t, err, "IllegalParameter")

		dialPlain(n).post("/authz-info", message.AppOctets, token.Value).want(codes.Created)
		dial(n, identity, token.Key.Secret()).get("/whoami").want(codes.Content, whoAmI)
		another := newToken(n, edgeauth.Client{ID: "b", Format: format})
		dialWithToken(n, another).get("/lamp").want(codes.Content, "hello b")
	}
}

func TestAuthzInfoCodes(t *testing.T) {
	n := start(t, "")
	plain, sensor := dialPlain(n), n.Client(n.Register(edgeauth.Client{}))
	valid := kit.Must(sensor.CoAPToken(t.Context())).Value
	altered := slices.Clone(valid)
	altered[len(altered)-1] ^= 1
	kit.Must(n.Admin().AddResource(t.Context(), edgeauth.Resource{Audience: "other"}))
	elsewhere := n.Client(n.Register(edgeauth.Client{ID: "b", Allow: testnode.Allow("other=read")}))
	upload := func(token []byte) answer { return plain.post("/authz-info", message.AppCWT, token) }

	upload(nil).want(codes.BadRequest, "no format")
	upload(valid[:50]).want(codes.BadRequest, "malformed")
	upload(altered).want(codes.Unauthorized, "does not decrypt")
	upload(kit.Must(elsewhere.CoAPToken(t.Context())).Value).want(codes.Unauthorized, "unknown here")
	upload(kit.Must(elsewhere.HTTPToken(t.Context())).Value).want(codes.Forbidden, "for audience")
	upload(kit.Must(sensor.OSCOREToken(t.Context())).Value).want(codes.BadRequest, "nonce1")
	certified := n.Register(edgeauth.Client{ID: "c"})
	certified.Proof, certified.TLS = core.MTLS, kit.Named(nil, "c").PresentedIn(n.TLS)
	upload(kit.Must(n.Client(certified).HTTPToken(t.Context())).Value).want(codes.BadRequest, "30: 7,")
	upload(kit.Hex("a1 02 00")).want(codes.BadRequest, "no access_token")
	upload(make([]byte, 8193)).want(codes.RequestEntityTooLarge, "the limit is 8192")
	plain.get("/authz-info").want(codes.MethodNotAllowed)

	upload(valid).want(codes.Created)
	inMap := kit.Must(strictcbor.Marshal(map[int][]byte{1: valid}))
	plain.post("/authz-info", ace.ContentFormat, inMap).want(codes.Created)
	// Having uploaded a token proves nothing.
	plain.get("/lamp").want(codes.Unauthorized, `1: "coap://127.0.0.1:`, `5: "edge"`, `9: "read"}`)

	n.Clock.Advance(time.Hour)
	upload(valid).want(codes.Unauthorized, "expired")
}

func TestRolesNeverMix(t *testing.T) {
	n := start(t, "")
	sensor := n.Register(edgeauth.Client{})
	token := kit.Must(n.Client(sensor).CoAPToken(t.Context()))
	asClient, asHolder := dialAsClient(n, sensor), dialWithToken(n, token)

	asClient.post("/authz-info", message.AppCWT, token.Value).want(codes.Created)
	asClient.get("/whoami").want(codes.Unauthorized)
	asHolder.post("/token", ace.ContentFormat, emptyMap).want(codes.Unauthorized, "30: 2,")
	for _, swapped := range [][2][]byte{{token.Value, sensor.PSK}, {[]byte(sensor.ClientID), token.Key.Secret()}} {
		_, err := tryDial(n, 300*time.Millisecond, swapped[0], swapped[1])
		kit.WantError(t, err, "no answer")
	}
	_, err := tryDial(n, patience, []byte("nobody"), sensor.PSK)
	kit.WantError(t, err, "IllegalParameter")

	asClient.post("/token", ace.ContentFormat, emptyMap).want(codes.Created)
	asHolder.get("/whoami").want(codes.Content)
}

func TestScopeAndExpiryAreCheckedOnEveryRequest(t *testing.T) {
	t.Parallel()
	n := start(t, "[tokens]\nlifetime = '10s'")
	token := newToken(n, edgeauth.Client{})
	session := dialWithToken(n, token)
	session.get("/valve").want(codes.Forbidden, "needs scope 'write'")
	n.Clock.Advance(9 * time.Second)
	session.get("/lamp").want(codes.Content)

	n.Clock.Advance(time.Second)
	session.get("/lamp").want(codes.Unauthorized, "expired")
	_, err := tryDial(n, patience, token.Value, token.Key.Secret())
	kit.WantError(t, err, "IllegalParameter")

	for deadline := time.Now().Add(patience); session.Context().Err() == nil && time.Now().Before(deadline); {
		n.Clock.Advance(time.Second)
		time.Sleep(10 * time.Millisecond) // maintenance runs on a real ticker
	}
	session.waitForEnd()
}
