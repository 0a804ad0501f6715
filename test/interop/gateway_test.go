package interop_test

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

// fenced returns the blocks of a page of the manual that are in this language.
func fenced(page, language string) (text string) {
	content := kit.Must(os.ReadFile(filepath.Join(kit.Root(), page)))
	for _, block := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllSubmatch(content, -1) {
		text += string(block[1])
	}
	return text
}

func freeAddress() string {
	listener := kit.Must(net.Listen("tcp", "127.0.0.1:0"))
	kit.Check(listener.Close())
	return listener.Addr().String()
}

func service(t *testing.T) *httptest.Server {
	upstream := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		credentials := r.Header.Get("Authorization") + r.Header.Get("DPoP")
		_ = json.NewEncoder(w).Encode([]string{r.RequestURI, r.Header.Get("Edgeauth-Client-Id"), credentials})
	}))
	t.Cleanup(upstream.Close)
	return upstream
}

// nginxConfig takes an address, a certificate file, a key file and the locations.
const nginxConfig = `daemon off; master_process off; pid pid; events {}
http {
	access_log off;
	client_body_temp_path a; proxy_temp_path b; fastcgi_temp_path c; uwsgi_temp_path d; scgi_temp_path e;
	server { listen %s ssl; ssl_certificate %s; ssl_certificate_key %s; %s }
}`

func TestNginxGuardsAServiceAsTheManualSays(t *testing.T) {
	nginx, front, dir := kit.Program(t, "nginx", "Debian's nginx-light"), freeAddress(), t.TempDir()
	s := serve(t, fmt.Sprintf(`listen.http = "127.0.0.1:0"
http = {trusted_proxies = ["127.0.0.1"], public_urls = ["https://%s"]}
route = [{path = "/sensors/", scope = "read"}, {path = "/admin/", scope = "admin"}]`, front))
	identity := kit.NewIdentity(nil, x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}})
	addresses := strings.NewReplacer("127.0.0.1:8080", s.HTTP, "http://127.0.0.1:9000", service(t).URL)
	locations := addresses.Replace(fenced("docs/gateway.md", "nginx"))
	locations += fmt.Sprintf(`
location /sensors/once { auth_request /edgeauth; try_files $uri @service; }
location /sensors/twice { auth_request /edgeauth; try_files $uri /sensors/a; }
location /sensors/socket {
	auth_request /edgeauth;
	proxy_http_version 1.1;
	proxy_set_header Upgrade $http_upgrade;
	proxy_set_header Connection upgrade;
	proxy_pass %[1]s;
}
location @service { proxy_pass %[1]s; }`, service(t).URL)
	certificateFile := kit.CertificateFile(t, identity.Chain[0])
	keyFile := kit.File(t, kit.Must(keyfile.Marshal(identity.Key, "pem", true)))
	configFile := kit.File(t, fmt.Appendf(nil, nginxConfig, front, certificateFile, keyFile, locations))
	kit.Background(t, nginx, "-p", dir, "-e", "stderr", "-c", configFile)
	trust := s.trust()
	trust.RootCAs.AddCert(identity.Chain[0])
	kit.Eventually(t, "nginx", func() bool {
		conn, err := tls.Dial("tcp", front, trust)
		return err == nil && conn.Close() == nil
	})

	credentials := s.addClient("panel --allow edge=read")
	c := kit.Must(client.New(client.Config{
		ClientID:     "panel",
		ClientSecret: credentials.ClientSecret,
		Issuer:       s.Issuer,
		TLS:          trust,
	}))
	defer func() { _ = c.Close() }()
	n := &testnode.Node{T: t, Clock: kit.NewClock(), At: edgeauth.Addresses{Issuer: "https://" + front}, TLS: trust}
	n.Web = n.As(nil)
	token := kit.Must(c.HTTPToken(t.Context()))
	proven := func(method, path string) *http.Request {
		return n.DPoP(n.Request(method, path, ""), token.Key, string(token.Value))
	}

	request := proven("GET", "/sensors/a?b")
	request.Header.Set("Edgeauth-Subject", "forged")
	n.Send(request).Want(403)
	request.Header.Del("Edgeauth-Subject")
	n.Send(request).Want(200, `["/sensors/a?b","panel",""]`)
	n.Send(request).Want(401)
	n.SendThrough(c.HTTP(), n.Request("POST", "/sensors/a", "body")).Want(200)
	n.Send(proven("GET", "/sensors/twice")).Want(401)
	n.Send(proven("GET", "/sensors/once")).Want(200)
	n.Send(proven("GET", "/admin/a")).Want(403)
	n.Send(proven("GET", "/sensors/../admin/a")).Want(403)
	n.Send(proven("GET", "/unlisted")).Want(403)
	upgrade := func(protocol string) *http.Request {
		request := proven("GET", "/sensors/socket")
		request.Header.Set("Connection", "Upgrade")
		request.Header.Set("Upgrade", protocol)
		return request
	}
	n.Send(upgrade("h2c")).Want(403)
	n.Send(upgrade("websocket")).Want(200)
	if challenges := n.Send(n.Request("GET", "/sensors/a", "")).Want(401).Challenges(); challenges[0].Name != "dpop" {
		t.Errorf("got %v", challenges)
	}
}

func TestLibcoapReadsAnHTTPUpstream(t *testing.T) {
	eachLibcoap(t, func(t *testing.T, c libcoap, s *server) {
		const route = "[[route]]\npath = '/sensors/'\nmethods = ['GET']\nscope = 'read'\nupstream = %q"
		s.configure(fmt.Sprintf(route, service(t).URL))
		s.admin("reload")
		issued := c.token(s, "sensor-1", kit.Hex(s.addClient("sensor-1 --allow edge=read").PSKHex))
		read := func(path string) string {
			identity, key := string(issued.Token), string(issued.Confirmation.Key.Secret)
			return string(c.send(nil, "-b", "16", "-u", identity, "-k", key, "coaps://"+s.CoAPS+path))
		}
		listed := read("/sensors/a?b=1")
		unlisted := read("/other")
		if !strings.HasPrefix(listed, `["/sensors/a?b=1","sensor-1",""]`) || unlisted != "" {
			t.Errorf("got %q and %q", listed, unlisted)
		}
	})
}
