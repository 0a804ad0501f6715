package gateway_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"
	"github.com/plgd-dev/go-coap/v3/udp"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

const strip = "strip_path = true"

// reflector answers with the Location and the Set-Cookie that a request asks for. SELF stands for its own address.
func reflector(w http.ResponseWriter, r *http.Request) {
	for _, name := range []string{"Location", "Set-Cookie"} {
		if value := r.Header.Get("Want-" + name); value != "" {
			w.Header().Set(name, strings.ReplaceAll(value, "SELF", r.Host))
		}
	}
}

func TestRedirectsAndCookiePathsAreRewritten(t *testing.T) {
	up := upstream(t, reflector).URL
	h := start(t, route("/prom/", "read", up, strip)+route("/kept/", "read", up)+
		route("/app/", "read", up+"/app/v1", strip)+route("/based/", "read", up+"/v1")+
		route("/one", "read", up+"/state", strip)+route("/a b/", "read", up, strip))
	for _, c := range []struct{ path, name, value, want string }{
		{"/prom/", "Location", "/graph?a=%2F#top", "/prom/graph?a=%2F#top"},
		{"/prom/", "Location", "/", "/prom/"},
		{"/prom/", "Location", "/a%2Fb", "/prom/a%2Fb"},
		{"/prom", "Location", "graph", "/prom/graph"},
		{"/prom/a/b", "Location", "../../../c", "/prom/c"},
		{"/prom/", "Location", "http://SELF/graph", "/prom/graph"},
		{"/prom/", "Location", "//SELF/prom/graph", "/prom/prom/graph"},
		{"/prom/", "Location", "/prom/graph", "/prom/graph"},
		{"/prom/", "Location", "/prometheus", "/prom/prometheus"},
		{"/prom/", "Location", "https://other.example/a", "https://other.example/a"},
		{"/prom/", "Location", "//other.example/a", "//other.example/a"},
		{"/prom/", "Location", "myeditor:/done", "myeditor:/done"},
		{"/prom/", "Location", "/%zz", "/%zz"},
		{"/kept/", "Location", "http://SELF/kept/a", "/kept/a"},
		{"/kept/", "Location", "http://SELF", "/"},
		{"/kept/", "Location", "http://SELF//other.example/", "/.//other.example/"},
		{"/kept/", "Location", `http://SELF/\other.example/`, "/%5Cother.example/"},
		{"/kept/", "Location", "a", "a"},
		{"/app/", "Location", "/app/v1/a", "/app/a"},
		{"/app/", "Location", "http://SELF/outside", "/outside"},
		{"/based/", "Location", "/v1/based/a", "/based/a"},
		{"/one", "Location", "/state?b", "/one?b"},
		{"/a%20b/", "Location", "/c", "/a%20b/c"},
		{"/prom/", "Set-Cookie", "a=b; Path=/; Novel", "a=b; Path=/prom; Novel"},
		{"/prom/", "Set-Cookie", "path=/b;path= /ui", "path=/b;path=/prom/ui"},
		{"/prom/", "Set-Cookie", "a=b; Path=/prom/ui", "a=b; Path=/prom/ui"},
		{"/prom/", "Set-Cookie", "a=b; Path=", "a=b; Path="},
		{"/prom/", "Set-Cookie", "__Host-a=b; Path=/; Secure", "__Host-a=b; Path=/; Secure"},
		{"/kept/", "Set-Cookie", "a=b; Path=/", "a=b; Path=/"},
		{"/app/", "Set-Cookie", "a=b; Path=/", "a=b; Path=/app"},
		{"/app/", "Set-Cookie", "a=b; Path=/app/v1/ui", "a=b; Path=/app/ui"},
	} {
		t.Run(c.path+" "+c.value, func(t *testing.T) {
			wantHeader(t, h.send("GET", c.path, "", "Want-"+c.name, c.value).Want(200).Header, c.name, c.want)
		})
	}
}

func TestUpstreamLearnsThePrefixOnlyFromTheNode(t *testing.T) {
	up := echo(t).URL
	h := start(t, route("/prom/", "read", up, strip)+route("/kept/", "read", up)+
		route("/ws/", "read", upstream(t, greeter("X-Forwarded-Prefix")).URL, strip))
	forged := []string{"X-Forwarded-Prefix", "/forged", "X_Forwarded_Prefix", "/forged"}
	stripped := h.send("GET", "/prom/a", "", forged...).Want(200, "X-Forwarded-Prefix: /prom\r\n").Body
	kept := h.send("GET", "/kept/a", "", forged...).Want(200).Body
	if strings.Contains(stripped, "forged") || strings.Contains(kept, "Prefix") {
		t.Errorf("the upstream got %s and %s", stripped, kept)
	}
	h.wantGreeting("/ws/a", h.request("GET", "/ws/a", "", forged...).Header, "/ws")
}

func TestPrefixIncludesThePathOfTheIssuer(t *testing.T) {
	h := testnode.Start(t, "issuer = 'https://gw.example/edge'\n"+
		public("/echo/", echo(t).URL, strip)+public("/prom/", upstream(t, reflector).URL, strip))
	h.Send(h.Request("GET", "http://"+h.At.HTTP+"/edge/echo/a", "")).Want(200, "X-Forwarded-Prefix: /edge/echo\r\n")
	request := h.Request("GET", "http://"+h.At.HTTP+"/edge/prom/", "")
	request.Header.Set("Want-Location", "/graph")
	wantHeader(t, h.Send(request).Header, "Location", "/edge/prom/graph")
}

func TestCoAPLocationPathIsRewritten(t *testing.T) {
	sensor := coapUpstream(t, func(w mux.ResponseWriter, _ *mux.Message) {
		kit.Check(w.SetResponse(codes.Created, message.TextPlain, nil))
		w.Message().AddOptionString(message.LocationPath, "v1")
		w.Message().AddOptionString(message.LocationPath, "job 7")
	})
	h := start(t, public("/hall/", sensor+"/v1", strip))
	conn := kit.Must(udp.Dial(h.At.CoAP))
	defer func() { _ = conn.Close() }()
	response := kit.Must(conn.Post(t.Context(), "/hall/", message.TextPlain, nil))
	if path := kit.Must(response.Options().LocationPath()); path != "/hall/job 7" {
		t.Errorf("got %q", path)
	}
}
