package gateway_test

import (
	"strings"
	"testing"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth/client"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

const withSlashes = "allow_encoded_slashes = true"

func TestEncodedSlashesPassOnlyWithinTheirRoute(t *testing.T) {
	up := echo(t).URL
	h := start(t, route("/api/", "read", up, withSlashes, "methods = ['GET']")+
		route("/api/", "read", up, "methods = ['PUT']")+
		route("/api/admin/", "admin", up, withSlashes)+route("/api/a/b/reboot", "admin", up)+
		route("/short/", "read", up+"/v1", withSlashes, strip)+route("/", "read", up)+
		route("/bare/", "read", up, withSlashes, strip))
	for _, path := range []string{"/api/a%2Fb", "/api/queues/%2f", "/api/queues/%2F/a", "/api/a%252Fb/c;d"} {
		h.send("GET", path, "").Want(200, "GET "+path+" HTTP")
	}
	h.send("GET", "/short/a%2Fb", "").Want(200, "GET /v1/a%2Fb HTTP")
	h.send("GET", "/api/admin/a%2Fb", "").Want(403)
	h.send("PUT", "/api/a%2Fb", "").Want(400)
	for _, path := range []string{
		"/other%2Fa", "/api%2Fa", "/api/admin%2Fa", "/api/ADMIN%2fa", "/api/admin%252Fa", "/api/admin%2F",
		"/api/%2Fadmin/a", "/api/%2F/admin/a", "/api/a%2F%2Fb/reboot", "/api/a%2Fb%2Freboot", "/api/a%2Fb;x%2Fc/reboot",
		"/api/a%2F..%2Fadmin/a", "/api/a%2F%252e%252e/admin/a", "/api/.%2Fadmin/a", "/short/..%2Fa", "/api/a%2Fb%5Cc",
		"/api//a%2Fb", "/bare/%2Fx/admin", "/api/%2F/a/b/reboot",
	} {
		t.Run(path, func(t *testing.T) {
			if status := h.send("GET", path, "").Status; status != 400 {
				t.Fatalf("got %d", status)
			}
		})
	}

	forOtherPath := h.request("GET", "/api/a/b", "")
	forOtherPath.URL.Opaque = "/api/a%2Fb"
	h.Send(forOtherPath).Want(401)
}

func TestEncodedSlashesOverCoAPAndForwardAuth(t *testing.T) {
	sensor := coapUpstream(t, func(w mux.ResponseWriter, r *mux.Message) {
		kit.Check(w.SetResponse(codes.Content, message.TextPlain, strings.NewReader(coapmsg.LocalPart(r.Options()))))
	})
	h := start(t, trustLoopback+route("/web/", "read", echo(t).URL, withSlashes)+
		route("/coap/", "read", sensor, withSlashes)+
		public("/app/", "", withSlashes)+route("/app/admin/", "admin", ""))
	h.wantCoAP(client.CoAPRequest{URL: "/web/a%2Fb"}, codes.Content, "GET /web/a%2Fb HTTP")
	h.wantCoAP(client.CoAPRequest{URL: "/web/..%2Fb"}, codes.BadRequest)
	h.send("GET", "/coap/a%2Fb", "").Want(200, "/coap/a%2Fb")
	h.askForwardAuth(t, "X-Forwarded-Uri", "/app/admin%2Fa").Want(403)
	h.askForwardAuth(t, "X-Forwarded-Uri", "/app/other%2Fa").Want(200)
}
