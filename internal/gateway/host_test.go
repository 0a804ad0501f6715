package gateway_test

import (
	"testing"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth/client"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

const (
	twoHosts = "public_urls = ['https://a.example', 'https://b.example', 'https://[2001:db8::1]']\n"
	onHostA  = "host = 'A.example'"
)

// sendToHost sends a request to the node with this Host, and a proof that names the origin.
func (h holder) sendToHost(host, origin, method, path string) *testnode.Response {
	h.T.Helper()
	request := h.Request(method, path, "")
	request.Header = h.request(method, origin+path, "").Header
	request.Host = host
	return h.Send(request)
}

func TestHostChoosesTheRoute(t *testing.T) {
	up := echo(t).URL
	h := start(t, "[http]\n"+twoHosts+route("/", "read", up+"/any")+route("/admin/", "admin", up)+
		route("/", "read", up+"/a", onHostA, "methods = ['GET']")+route("/only/", "read", up+"/a", onHostA)+
		route("/", "read", up+"/six", "host = '2001:db8::1'"))
	for _, host := range []string{"a.example", "A.EXAMPLE:8443", "a.example.", "a.example:x"} {
		h.sendToHost(host, "https://a.example", "GET", "/x").Want(200, "GET /a/x ", "X-Forwarded-Host: a.example\r\n")
	}
	h.sendToHost("[2001:db8::1]:443", "https://[2001:db8::1]", "GET", "/x").Want(200, "GET /six/x ")
	h.sendToHost("b.example", "https://b.example", "GET", "/only/x").Want(200, "GET /any/only/x ")
	h.sendToHost("a.example", "https://a.example", "PUT", "/x").Want(405)
	h.sendToHost("a.example", "https://a.example", "GET", "/admin/x").Want(403)
	h.sendToHost("a.example", "https://a.example", "GET", "/ONLY/x").Want(400)
	h.sendToHost("a.example", "https://b.example", "GET", "/x").Want(401)
	h.wantCoAP(client.CoAPRequest{URL: "/only/x"}, codes.Content, "GET /any/only/x ")
}

func TestHostBehindForwardAuth(t *testing.T) {
	h := start(t, trustLoopback+twoHosts+public("/app/", "")+route("/app/", "read", "", onHostA))
	const name = "X-Forwarded-Host"
	h.askForwardAuth(t).Want(403, "one X-Forwarded-Host")
	h.askForwardAuth(t, name, "b.example, a.example").Want(403, "one X-Forwarded-Host")
	h.askForwardAuth(t, name, "b.example", "x-forwarded-host", "a.example").Want(403, "one X-Forwarded-Host")
	h.askForwardAuth(t, name, "b.example").Want(200)
	h.askForwardAuth(t, name, "a.example").Want(401) // the proof names the issuer
	proof := h.request("GET", "https://a.example/app/a", "").Header.Get("DPoP")
	admitted := h.askForwardAuth(t, name, "a.example", "Dpop", proof).Want(200)
	wantHeader(t, admitted.Header, "Edgeauth-Client-Id", "sensor-1")
}

func TestHostMustBeANameOfTheRunningNode(t *testing.T) {
	h := start(t, "")
	up := echo(t).URL
	configuration := "[http]\n" + twoHosts + public("/", up, onHostA)
	kit.WantError(t, h.reload(configuration), "not in issuer or http.public_urls")
	kit.Check(h.reload(public("/", up, "host = 'localhost'")))
	h.send("GET", "/x", "").Want(200)
	h.Configure(configuration)
	h.Restart()
	h.send("GET", "/x", "").Want(404)
	h.sendToHost("a.example", "", "GET", "/x").Want(200)
}
