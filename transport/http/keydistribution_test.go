package http_test

import (
	"net/url"
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

func payloadOf(token string) string {
	return string(kit.Must(b64.Decode(strings.Split(token, ".")[1])))
}

func jwkOf(key *core.Key) string { return string(kit.Must(jwt.MarshalKey(key))) }

func TestIssuerMakesTheKeyAndSaysWhich(t *testing.T) {
	n := testnode.Start(t, "")
	for _, format := range []core.Format{core.JWT, core.CWT, core.Reference} {
		config := n.Register(edgeauth.Client{ID: string(format), Format: format})
		for parameters, want := range map[string]struct {
			algorithm  string
			revision01 bool
		}{
			"token_type=pop&alg=HS256":               {"HS256", true},
			"token_type=PoP":                         {"HS256", true},
			"token_type=pop&audience=edge":           {"HS256", false},
			"token_type=pop&resource=" + n.At.Issuer: {"HS256", false},
			"token_type=pop&aud=" + n.At.Issuer:      {"HS256", true},
			"alg=HS512+ES384+HS256":                  {"ES384", true},
			"alg=EdDSA":                              {"EdDSA", true},
			"alg=Ed25519":                            {"Ed25519", true},
		} {
			response := n.Send(n.Form("/token", config, grant+"&"+parameters))
			response.Want(200, `"token_type":"pop"`, `"alg":"`+want.algorithm+`"`)
			jwk := response.Member("cnf", "jwk")
			if (response.Member("key") == jwk) != want.revision01 {
				t.Errorf("%s: got %s", parameters, response.Body)
			}
			issuedKey := kit.Must(jwt.ParseKey([]byte(jwk)))
			n.Send(n.Signed(n.Request("GET", "/whoami", ""), issuedKey, response.Member("access_token"))).Want(200)
		}
	}
}

func TestEphemeralKeyLeavesOnlyItsPublicHalfInTheToken(t *testing.T) {
	n := testnode.Start(t, "")
	response := n.Send(n.Form("/token", n.Register(edgeauth.Client{}), grant+"&alg=PS256&aud="+n.At.Issuer+"/"))
	response.Want(200, `"d":"`)
	payload := payloadOf(response.Member("access_token"))
	if strings.Contains(payload, `"d"`) || !strings.Contains(payload, `"alg":"PS256"`) ||
		!strings.Contains(payload, `"aud":["edge","`+n.At.Issuer+`/"]`) {
		t.Errorf("got %s", payload)
	}
}

func TestEveryWayToOfferAKey(t *testing.T) {
	n := testnode.Start(t, "")
	key := kit.Key("mine", core.ES256)
	jwk, thumbprint := jwkOf(key), key.JWKThumbprint().String()
	unregistered := n.Register(edgeauth.Client{})
	registered := n.Register(edgeauth.Client{ID: "registered", Key: []byte(jwk)})
	for _, c := range [][3]string{
		{"key", jwk, `"jwk"`},
		{"key", b64.Encode([]byte(jwk)), `"jwk"`},
		{"req_cnf", `{"jwk":` + jwk + `}`, `"jwk"`},
		{"req_cnf", b64.Encode([]byte(`{"jwk":` + jwk + `}`)), `"jwk"`},
		{"key", thumbprint, `"jkt"`},
		{"key", `{"kty":"EC","jkt":"` + thumbprint + `"}`, `"jkt"`},
		{"key", "urn:ietf:params:oauth:jwk-thumbprint:sha-256:" + thumbprint, `"jkt"`},
		{"req_cnf", `{"kid":"mine"}`, `"jwk"`},
	} {
		config := unregistered
		if strings.Contains(c[1], `{"kid"`) {
			config = registered
		}
		offer := c[0] + "=" + url.QueryEscape(c[1])
		response := n.Send(n.Form("/token", config, grant+"&token_type=pop&alg=HS256+ES256&"+offer))
		response.Want(200, `"alg":"ES256"`)
		token := response.Member("access_token")
		if response.Member("cnf")+response.Member("key") != "" || !strings.Contains(payloadOf(token), `"cnf":{`+c[2]) {
			t.Errorf("%s: got %s with %s", c[1], response.Body, payloadOf(token))
		}
		n.Send(n.Signed(n.Request("GET", "/whoami", ""), key, token)).Want(200)
	}
}

func TestKeysOfTheDraftsAreBound(t *testing.T) {
	n := testnode.Start(t, "")
	config := n.Register(edgeauth.Client{})
	const modulus = "0vx7agoebGcQSuuPiLJXZptN9nndrQmbXEps2aiAFbWhM78LhWx4cbbfAAtVT86zwu1RK7aPFFxuhDR1L6tSoc_" +
		"BJECPebWKRXjBZCiFV4n3oknjhMstn64tZ_2W-5JsGY4Hc5n9yBXArwl93lqt7_RN5w6Cf0h4QyQ5v-65YGjQR0_FDW2QvzqY368QQMic" +
		"AtaSqzs8KJZgnYb9c7d0zgdAZHzu6qMQvRL5hajrn1n91CbOpbISD08qNLyrdkt-bFTWhAI4vMQFh6WeZu0fM4lFd2NcRwr3XPks" +
		"INHaQ-G_xBniIqbw0Ls1jF44-csFCur-kEgU8awapJzKnqDKgw"
	const x = "18wHLeIgW9wVN6VD1Txgpqy2LszYkMf6J8njVAibvhM"
	const y = "-V4dS4UaLMgP_4fY4j8ir7cl1TXlFdAgcx55o7TkcSA"
	const namedRSA = `{"kty":"RSA","n":"` + modulus + `","e":"AQAB","alg":"RS256","kid":"id123"}`
	const confirmationEC = `{"jwk":{"kty":"EC","use":"sig","crv":"P-256","x":"` + x + `","y":"` + y + `"}}`
	for want, parameters := range map[string]string{
		modulus: "alg=RS256&key=" + b64.Encode([]byte(namedRSA)),
		"PS256": "alg=PS256&key=" + b64.Encode([]byte(`{"kty":"RSA","n":"`+modulus+`","e":"AQAB"}`)),
		x:       "req_cnf=" + b64.Encode([]byte(confirmationEC)),
	} {
		issued := n.Send(n.Form("/token", config, grant+"&token_type=pop&"+parameters)).Want(200)
		if payload := payloadOf(issued.Member("access_token")); !strings.Contains(payload, want) {
			t.Errorf("got %s", payload)
		}
	}
}

func TestKeyDistributionRefusesEachFault(t *testing.T) {
	n := testnode.Start(t, "")
	kit.Must(n.Admin().AddResource(t.Context(), edgeauth.Resource{Audience: "lamp", URI: "https://lamp"}))
	kit.Must(n.Admin().AddResource(t.Context(), edgeauth.Resource{Audience: "valve", URI: "https://valve"}))
	config, key := n.Register(edgeauth.Client{Allow: testnode.Allow("edge=read", "lamp=dim")}), kit.Key("", core.ES256)
	public := url.QueryEscape(jwkOf(key))
	keySet := url.QueryEscape(`{"jku":"https://keys"}`)
	secretKey := url.QueryEscape(jwkOf(kit.Key("", core.HS256)))
	privateKey := url.QueryEscape(string(kit.Must(jwt.MarshalPrivateKey(key))))
	for parameters, want := range map[string][2]string{
		"aud=https://valve":                             {"access_denied", "may not have tokens"},
		"aud=https://unknown":                           {"access_denied", "not registered"},
		"aud=not+a+URI":                                 {"invalid_request", "absolute URI"},
		"aud=https://lamp%23f":                          {"invalid_request", "fragment"},
		"aud=https://lamp&audience=edge":                {"invalid_target", "one resource server"},
		"audience=lamp&audience=edge":                   {"invalid_target", "one resource server"},
		"resource=https://valve":                        {"invalid_target", "may not have tokens"},
		"aud=edge&token_type=mac":                       {"invalid_token_type", "'mac'"},
		"aud=edge&token_type=DPoP":                      {"invalid_token_type", "gets a pop token"},
		"aud=edge&alg=none":                             {"invalid_request", "no algorithm"},
		"aud=edge&alg=hs256":                            {"invalid_request", "no algorithm"},
		"aud=edge&alg=HS256&key=" + public:              {"invalid_request", "such as ES256"},
		"aud=edge&key=" + public + "&req_cnf=" + public: {"invalid_request", "both key and req_cnf"},
		"aud=edge&key=%21":                              {"invalid_request", "neither JSON nor base64url"},
		"aud=edge&req_cnf=%7B%7D":                       {"invalid_request", "no member"},
		"aud=edge&req_cnf=" + keySet:                    {"unsupported_pop_key", "its thumbprint or its kid"},
		"aud=edge&key=" + secretKey:                     {"invalid_request", "must be a public key"},
		"aud=edge&key=" + privateKey:                    {"invalid_request", "must be a public key"},
	} {
		n.Send(n.Form("/token", config, grant+"&"+parameters)).Want(400, `"error":"`+want[0]+`"`, want[1])
	}
	n.Send(n.Form("/token", config, grant+"&aud=https://lamp&token_type=pop&alg=ES256&key="+public)).Want(200)
}

func TestOperatorsMethodCannotBeSidestepped(t *testing.T) {
	owner, keys := kit.Named(nil, "app"), testnode.NewKeyServer(t)
	keys.Publish(map[string]*kit.Identity{"1": owner, "2": kit.Named(nil, "app")})
	n := testnode.Start(t, keys.Settings+"[resource]\nallow_bearer = true")
	kit.Must(n.Admin().AddResource(t.Context(), edgeauth.Resource{Audience: "tiny", Format: core.CWT}))
	kit.Must(n.Admin().AddResource(t.Context(), edgeauth.Resource{Audience: "shy", Pairwise: true}))
	other := "&key=" + url.QueryEscape(jwkOf(kit.Key("1", core.ES256)))
	for i, c := range []struct {
		method           core.ConfirmationMethod
		parameters, hint string
	}{
		{core.ByKey, "edge&token_type=Bearer", "invalid_token_type"},
		{core.ByKey, "edge&alg=HS256", "no algorithm"},
		{core.ByWrappedKey, "edge" + other, "must offer none"},
		{core.ByClientID, "edge" + other, "registered for this client"},
		{core.ByKeySet, "edge" + other, "registered for this client"},
		{core.ByKeySet, "edge", "has several keys"},
		{core.ByCertificate, "edge", "show one"},
		{core.ByClientID, "tiny", "a CWT cannot express"},
		{core.ByClientID, "shy", "pairwise"},
	} {
		config := n.Register(edgeauth.Client{
			ID:           string(rune('a' + i)),
			Confirmation: c.method,
			Key:          []byte(jwkOf(owner.Key)),
			KeySetURL:    keys.URL,
			Allow:        testnode.Allow("edge=a", "tiny=a", "shy=a"),
		})
		n.Send(n.Form("/token", config, grant+"&audience="+c.parameters)).Want(400, c.hint)
	}
	// A key's label is its owner's word, and goes into no kid.
	config := n.Register(edgeauth.Client{Confirmation: core.ByKeyID})
	issued := n.Send(n.Form("/token", config, grant+other)).Want(200)
	if payload := payloadOf(issued.Member("access_token")); strings.Contains(payload, `"kid":"1"`) {
		t.Errorf("got %s", payload)
	}
}

func TestKeyIsEncryptedToTheClient(t *testing.T) {
	n := testnode.Start(t, "")
	for _, algorithm := range []core.Algorithm{core.ES256, core.RS256} {
		own := kit.Key("", algorithm)
		config := n.Register(edgeauth.Client{ID: string(algorithm), EncryptionKey: []byte(jwkOf(own))})
		response := n.Send(n.Form("/token", config, grant+"&alg=HS256")).Want(200)
		jwe := response.Member("cnf", "jwe")
		if strings.Count(jwe, ".") != 4 || response.Member("key") != jwe || strings.Contains(response.Body, `"k"`) {
			t.Errorf("got %s", response.Body)
		}
		config.Proof, config.Algorithm = core.PoP, core.Ed25519
		_, err := n.Client(config).HTTPToken(t.Context())
		kit.WantError(t, err, "no decryption key")
		config.DecryptionKey = kit.Must(keyfile.ForEncryption(kit.Key("", core.ES256)))
		_, err = n.Client(config).HTTPToken(t.Context())
		kit.WantError(t, err, "the JWE")
		config.DecryptionKey = kit.Must(keyfile.ForEncryption(own))
		n.SendThrough(n.Client(config).HTTP(), n.Request("GET", "/whoami", "")).Want(200)
	}
}

func TestResourceKeyComesWithAsymmetricTokensOnly(t *testing.T) {
	n, serverKey := testnode.Start(t, ""), kit.Key("", core.ES256)
	kit.Must(n.Admin().AddResource(t.Context(), edgeauth.Resource{Audience: "lamp", Key: []byte(jwkOf(serverKey))}))
	config := n.Register(edgeauth.Client{Allow: testnode.Allow("lamp=dim")})
	config.Proof = core.PoP
	for _, config.Algorithm = range []core.Algorithm{core.ES256, core.HS256} {
		got := kit.Must(n.Client(config).HTTPToken(t.Context())).ResourceKey
		if got.Equal(serverKey) != (config.Algorithm == core.ES256) {
			t.Errorf("%s: rs_cnf is %v", config.Algorithm, got)
		}
	}
}

func TestEncryptedTokensShowNothing(t *testing.T) {
	n := testnode.Start(t, "")
	var issued []string
	key := kit.Key("", core.ES256)
	ask := func(format core.Format) string {
		config := n.Register(edgeauth.Client{ID: "telltale" + string(rune('a'+len(issued))), Format: format})
		response := n.Send(n.DPoP(n.Form("/token", config, grant), key, "")).Want(200)
		issued = append(issued, response.Member("access_token"))
		return issued[len(issued)-1]
	}
	before := []string{ask(core.JWT), ask(core.CWT)}
	n.Configure("[resource]\nencrypt = true")
	n.Restart()
	for i, format := range []core.Format{core.JWT, core.CWT} {
		token := ask(format)
		for part := range strings.SplitSeq(token, ".") {
			if strings.Contains(string(kit.Must(b64.Decode(part))), "telltale") {
				t.Errorf("the %s shows its client", format)
			}
		}
		n.Send(n.DPoP(n.Request("GET", "/whoami", ""), key, token)).Want(200, "telltale")
		n.Send(n.DPoP(n.Request("GET", "/whoami", ""), key, before[i])).Want(401, "only encrypted tokens")
	}
}
