package coap_test

import (
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// eachAssociation runs a test for a PSK, a public key and OSCORE, with a client that has read and may have write.
func eachAssociation(t *testing.T, test func(t *testing.T, n *testnode.Node, config client.Config, origin string)) {
	proofs := map[string]core.ProofKind{"PSK": core.DTLS, "public key": core.DTLS, "OSCORE": core.OSCORE}
	for name, proof := range proofs {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n, key := start(t, ""), kit.Key("", core.ES256)
			publicKey := kit.Must(jwt.MarshalKey(key))
			config := n.Register(edgeauth.Client{Allow: testnode.Allow("edge=read,write"), Key: publicKey})
			config.Scope, config.AuthzInfoURL = core.Scope{"read"}, origins(n)[core.OSCORE]+"/authz-info"
			if name == "public key" {
				config.DTLSKey = key
			}
			test(t, n, config, origins(n)[proof])
		})
	}
}

func TestNewerTokenUpdatesALiveAssociation(t *testing.T) {
	eachAssociation(t, func(t *testing.T, n *testnode.Node, config client.Config, origin string) {
		c := n.Client(config)
		ask(t, c, codes.GET, origin+"/valve").want(codes.Forbidden)
		ticks := watch(t, c, origin+"/tick")
		ticks.next().want(codes.Content)

		n.Clock.Advance(50 * time.Minute)
		kit.Check(c.UpdateRights(t.Context(), origin, core.Scope{"read", "write"}))
		n.Clock.Advance(50 * time.Minute)
		ask(t, c, codes.GET, origin+"/valve").want(codes.Content)
		for range 5 {
			ticks.next().want(codes.Content)
		}

		kit.Check(c.UpdateRights(t.Context(), origin, core.Scope{"write"}))
		ask(t, c, codes.GET, origin+"/lamp").want(codes.Forbidden)
		if last := ticks.last(); last.code != codes.Forbidden { // which the fetch of a second block may get first
			last.want(codes.Unauthorized)
		}
	})
}

func TestUpdateRefusals(t *testing.T) {
	n := start(t, "")
	owner := n.Register(edgeauth.Client{Allow: testnode.Allow("edge=read,write")})
	other := n.Register(edgeauth.Client{ID: "other"})
	c, plain := n.Client(owner), dialPlain(n)
	askForUpdate := func(as client.Config, key *core.Key, profile int64) answer {
		cnf := kit.Must(strictcbor.Marshal(map[int][]byte{3: []byte(key.ID())}))
		scope := kit.Must(strictcbor.Marshal("read"))
		request := ace.TokenRequest{Confirmation: cnf, Scope: scope, ProfileNumber: profile}
		return dialAsClient(n, as).post("/token", ace.ContentFormat, kit.Must(strictcbor.Marshal(request)))
	}
	update := func(key *core.Key) []byte {
		information := kit.Must(strictcbor.Map[ace.TokenResponse](askForUpdate(owner, key, 0).want(codes.Created).body))
		if information.Confirmation != nil {
			t.Error("an update came with a cnf")
		}
		return information.AccessToken
	}
	psk, master := kit.Must(c.CoAPToken(t.Context())), kit.Must(c.OSCOREToken(t.Context()))
	askForUpdate(other, psk.Key, 1).want(codes.BadRequest, "30: 7,")
	askForUpdate(other, master.Key, 2).want(codes.BadRequest, "30: 1,")
	askForUpdate(owner, master.Key, 1).want(codes.BadRequest, "30: 7,")

	plain.post("/authz-info", message.AppCWT, update(psk.Key)).want(codes.Unauthorized, "names no key")
	session := dialWithToken(n, psk)
	superseded := update(psk.Key)
	plain.post("/authz-info", message.AppCWT, superseded).want(codes.Created)
	plain.post("/authz-info", message.AppCWT, update(psk.Key)).want(codes.Created)
	for _, replayed := range [][]byte{psk.Value, superseded} {
		plain.post("/authz-info", message.AppCWT, replayed).want(codes.Unauthorized, "a newer token")
	}
	session.get("/valve").want(codes.Forbidden)

	d := newDevice(n, master)
	plain.post("/authz-info", message.AppCWT, update(master.Key)).want(codes.BadRequest, "over its context")
	overContext := func(token []byte) message.Message {
		m := request(codes.POST, "authz-info")
		m.Payload = kit.Must(strictcbor.Marshal(ace.Upload{Token: token}))
		return d.send(m)
	}
	d.want(overContext(update(psk.Key)), codes.Unauthorized, "kid of this context")
	d.want(overContext(update(master.Key)), codes.Created)
}

func TestExpiryAndRevocationEndObservations(t *testing.T) {
	eachAssociation(t, func(t *testing.T, n *testnode.Node, config client.Config, origin string) {
		for _, end := range []func(){
			func() { n.Clock.Advance(time.Hour) },
			func() { kit.Check(n.Admin().RemoveClient(t.Context(), config.ClientID)) },
		} {
			ticks := watch(t, n.Client(config), origin+"/tick")
			for range 3 {
				if got := ticks.next().want(codes.Content); len(got.body) != 1200 {
					t.Fatalf("a notification has %d bytes", len(got.body))
				}
			}
			end()
			ticks.last().want(codes.Unauthorized)
		}
	})
}

func TestRevocationEndsASilentSession(t *testing.T) {
	t.Parallel()
	n := start(t, "")
	token := newToken(n, edgeauth.Client{})
	session := dialWithToken(n, token)
	kit.Must(n.Admin().RevokeToken(t.Context(), token.Value))
	for deadline := time.Now().Add(patience); session.Context().Err() == nil && time.Now().Before(deadline); {
		n.Clock.Advance(time.Second)
		time.Sleep(10 * time.Millisecond) // maintenance runs on a real ticker
	}
	session.waitForEnd()
}

func TestPermissionsNameAMethodAndAPath(t *testing.T) {
	n := start(t, "")
	config := n.Register(edgeauth.Client{Allow: testnode.Allow("edge=GET+PUT:/valve,GET:/l%61mp?room=1/a")})
	c := n.Client(config)
	for _, origin := range origins(n) {
		ask(t, c, codes.GET, origin+"/whoami").want(codes.Content, "GET:/valve PUT:/valve GET:/lamp?room=1/a")
		ask(t, c, codes.PUT, origin+"/valve").want(codes.Content)
		ask(t, c, codes.GET, origin+"/lamp?room=1/a").want(codes.Content)
		ask(t, c, codes.DELETE, origin+"/valve").want(codes.MethodNotAllowed, "does not allow DELETE")
		for _, other := range []string{"/lamp", "/lamp?room=2", "/valve?room=1", "/count"} {
			ask(t, c, codes.GET, origin+other).want(codes.Forbidden, "allows nothing")
		}
	}
	as := dialAsClient(n, config)
	// {scope: <<[["/valve", methods]]>>}
	as.post("/token", ace.ContentFormat, kit.Hex("a1 09 4a 8182 662f76616c7665 04")).
		want(codes.Created, "9: h'8182662f76616c766504'")
	as.post("/token", ace.ContentFormat, kit.Hex("a1 09 4a 8182 662f76616c7665 08")).
		want(codes.BadRequest, "30: 6,", "DELETE:/valve")
	as.post("/token", ace.ContentFormat, kit.Hex("a1 09 4a 8182 662f76616c7665 00")).
		want(codes.BadRequest, "30: 6,", "allows something")
}

func TestProfileNegotiation(t *testing.T) {
	n := start(t, "")
	pinned := n.Register(edgeauth.Client{Profile: core.CoAPOSCORE})
	dialAsClient(n, pinned).post("/token", ace.ContentFormat, emptyMap).want(codes.Created, "38: 2")
	dialAsClient(n, pinned).post("/token", ace.ContentFormat, kit.Hex("a1 1826 01")).want(codes.BadRequest, "30: 8,")
	_, err := n.Client(pinned).CoAPToken(t.Context())
	kit.WantRefusal(t, err, core.IncompatibleProfiles, "coap_oscore")

	kit.Must(n.Admin().AddResource(t.Context(), edgeauth.Resource{Audience: "lamp", Profile: core.CoAPDTLS}))
	_, err = n.Client(n.Register(edgeauth.Client{ID: "b", Allow: testnode.Allow("lamp=dim")})).OSCOREToken(t.Context())
	kit.WantRefusal(t, err, core.IncompatibleProfiles, "coap_dtls")
}

func TestIntrospection(t *testing.T) {
	n := start(t, "")
	account := func(name string) conn {
		resource := kit.Must(n.Admin().AddResource(t.Context(), edgeauth.Resource{Audience: name}))
		return dialAsClient(n, n.Config(resource.Credentials))
	}
	lamp, valve := account("lamp"), account("valve")
	config := n.Register(edgeauth.Client{Allow: testnode.Allow("lamp=dim"), Format: core.Reference})
	c := n.Client(config)
	about := func(as conn, token *client.Token) answer {
		payload := kit.Must(strictcbor.Marshal(map[int][]byte{11: token.Value, 33: nil}))
		return as.post("/introspect", ace.ContentFormat, payload)
	}
	token := kit.Must(c.OSCOREToken(t.Context()))
	about(lamp, token).want(codes.Created, "10: true", `3: "lamp"`, `9: "dim"`, `24: "sensor-1"`, "8: {4: {0: h'")
	about(valve, token).want(codes.Created, "{10: false}")
	about(dialPlain(n), token).want(codes.Unauthorized, "30: 2,")
	if got := about(dialAsClient(n, config), token).want(codes.Forbidden); len(got.body) > 0 {
		t.Errorf("a client got %x", got.body)
	}
	about(lamp, kit.Must(c.HTTPToken(t.Context()))).want(codes.BadRequest, "over HTTP")
	lamp.post("/introspect", ace.ContentFormat, emptyMap).want(codes.BadRequest, "30: 1,")
	kit.Check(c.Revoke(t.Context(), token))
	about(lamp, token).want(codes.Created, "{10: false}")
}

func TestDiscovery(t *testing.T) {
	plain := dialPlain(start(t, ""))
	const all = `</authz-info>;rt="ace.ai",</introspect>;ct=19,</revoke/trl>;ct=262;obs,` +
		`</token>;ct=19,</whoami>;ct=60`
	for query, want := range map[string]string{
		"":          all,
		"rt=ace.*":  `</authz-info>;rt="ace.ai"`,
		"href=/tok": "",
		"ct=19":     "</introspect>;ct=19,</token>;ct=19",
	} {
		var options []message.Option
		if query != "" {
			options = append(options, message.Option{ID: message.URIQuery, Value: []byte(query)})
		}
		if got := plain.get("/.well-known/core", options...).want(codes.Content); string(got.body) != want {
			t.Errorf("%q: got %s", query, got.body)
		}
	}
}
