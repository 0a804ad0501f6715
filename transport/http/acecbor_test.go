package http_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

func TestEndpointsSpeakACECBOR(t *testing.T) {
	n := testnode.Start(t, "")
	lamp := n.Config(kit.Must(n.Admin().AddResource(t.Context(), edgeauth.Resource{Audience: "lamp"})).Credentials)
	app := n.Register(edgeauth.Client{Allow: testnode.Allow("lamp=dim")})
	post := func(path string, as client.Config, body map[int][]byte, status int, texts ...string) []byte {
		t.Helper()
		request := n.Form(path, as, string(kit.Must(strictcbor.Marshal(body))))
		if request.Header.Set("Content-Type", "application/ace+cbor"); as.ClientID == "" {
			request.Header.Del("Authorization")
		}
		response := n.Send(request).Want(status)
		shown, _ := cbor.Diagnose([]byte(response.Body))
		for _, text := range texts {
			if !strings.Contains(shown, text) || response.Header.Get("Content-Type") != "application/ace+cbor" {
				t.Errorf("got %s, want %s", shown, text)
			}
		}
		return []byte(response.Body)
	}
	tokenResponse := post("/token", app, map[int][]byte{39: {7}}, 201, "34: 2", "38: 1")
	token := kit.Must(strictcbor.Map[ace.TokenResponse](tokenResponse)).AccessToken
	post("/token", app, map[int][]byte{5: nil}, 400, "30: 1,")
	post("/token", app, map[int][]byte{39: make([]byte, 65)}, 400, "cnonce has more")
	post("/token", client.Config{}, map[int][]byte{}, 401, "30: 2,")
	post("/introspect", lamp, map[int][]byte{11: token}, 201, "10: true", "39: h'07'")
	post("/introspect", app, map[int][]byte{11: token}, 403)

	encodedSecret := string(kit.Must(strictcbor.Marshal([]byte(app.ClientSecret))))
	inBody := n.Request("POST", "/token", "\xa2\x18\x18\x68"+app.ClientID+"\x18\x19"+encodedSecret)
	inBody.Header.Set("Content-Type", "application/ace+cbor")
	n.Send(inBody).Want(201)
}

func TestOSCOREMaterialInJSON(t *testing.T) {
	n := testnode.Start(t, "")
	response := n.Send(n.Form("/token", n.Register(edgeauth.Client{}), grant+"&ace_profile=coap_oscore"))
	response.Want(200, `"ace_profile":"coap_oscore"`, `"cnf":{"osc":{"id":"`)
	if strings.Count(response.Member("access_token"), ".") != 4 {
		t.Error("the JWT is not encrypted")
	}
	// RFC 9203, Figure 9
	const material = `{"alg": "AES-CCM-16-64-128", "id": "AQ", "ms": "-a-Dg2jjU-eIiOFCa9lObw"}`
	if key := kit.Must(jwt.ParseInputMaterial([]byte(material))).Key; key.ID() != "\x01" {
		t.Errorf("got %v", key)
	}
	_, err := jwt.ParseInputMaterial([]byte(`{"other": 1, "id": "AQ", "ms": "-a-Dg2jjU-eIiOFCa9lObw"}`))
	kit.WantError(t, err, "unknown parameter")
}

func TestPermissionsOverHTTP(t *testing.T) {
	n := testnode.Open(t, "")
	routes := http.NewServeMux()
	ok := http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})
	routes.Handle("/", n.Require("read")(ok))
	routes.Handle("/open", n.Require()(ok))
	routes.Handle("/admin/", http.StripPrefix("/admin", n.Require("admin")(ok)))
	kit.Check(n.Start(edgeauth.Handlers{HTTP: routes}))
	for _, format := range []core.Format{core.JWT, core.CWT} {
		allowed := testnode.Allow("edge=GET+PUT:/a/led,POST:/s?x=1")
		c := n.Client(n.Register(edgeauth.Client{ID: string(format), Format: format, Allow: allowed})).HTTP()
		for line, status := range map[string]int{
			"GET /a/led": 200, "HEAD /a/led": 200, "PUT /a/l%65d": 200, "POST /s?x=1": 200, "GET /whoami": 200,
			"DELETE /a/led": 403, "OPTIONS /a/led": 403, "GET /a/led/": 403,
			"GET /a%2Fled": 403, "GET /a/led?x=1": 403, "POST /s": 403,
			"GET /open": 403, "GET /admin/a/led": 403,
		} {
			method, target, _ := strings.Cut(line, " ")
			if got := n.SendThrough(c, n.Request(method, target, "")); got.Status != status {
				t.Errorf("%s %s: got %d %s", format, line, got.Status, got.Body)
			}
		}
	}
}
