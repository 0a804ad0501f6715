package gateway_test

import (
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth"
)

func TestDoctorReportsShadowedRoutes(t *testing.T) {
	const up, other = "http://app.example", "http://other.example"
	const hosts, onHost = "issuer = 'https://a.example'\n", "host = 'a.example'"
	const onlyResource = "authorization_server.enabled = false\n" +
		"[[resource.issuer]]\nurl = 'https://as.example'\naudience = 'gw'\n"
	admin := route("/admin/", "admin", up)
	h := start(t, "")
	for _, c := range []struct{ name, routes, want string }{
		{"exact path", admin + route("/admin", "read", up), `route "/admin/": requests for this path get 400`},
		{"final dot", admin + route("/admin./", "read", up), `route "/admin./": requests`},
		{"nested", admin + public("/", up) + public("/admin/assets/", up), ""},
		{"methods", public("/", up, "methods = ['GET']") + route("/", "read", up, "methods = ['PUT']"), ""},
		{"public alias", admin + public("/open/", up, strip), "same upstream at /open/admin/"},
		{"stripped", route("/a/", "read", up+"/v1", strip) + public("/", up), "same upstream at /v1/"},
		{"guarded alias", admin + public("/open/", up, strip) + route("/open/admin/", "admin", up+"/admin", strip), ""},
		{"other upstream", admin + public("/open/", other, strip), ""},
		{"other sockets", route("/admin/", "admin", "unix:/a") + public("/open/", "unix:/b", strip), ""},
		{"other base", route("/a/", "read", up+"/v1", strip) + public("/", up+"/assets"), ""},
		{"any host", hosts + route("/", "admin", up, onHost) + route("/", "read", up), "can be bypassed"},
		{"any host, same scope", hosts + route("/", "read", up, onHost) + route("/", "read", up), ""},
		{"endpoint", route("/token", "read", up), "the node's own endpoint"},
		{"endpoint that is off", onlyResource + route("/token", "read", up), ""},
		{"forward-auth", route("/token", "read", ""), ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			h.Configure(c.routes)
			var got string
			for _, finding := range edgeauth.Diagnose(t.Context(), h.Dir) {
				if finding.Check == "routes" || finding.Result == edgeauth.Failing {
					got += finding.Detail
				}
			}
			if !strings.Contains(got, c.want) || (got == "") != (c.want == "") {
				t.Fatalf("got %q, want %q", got, c.want)
			}
		})
	}
}
