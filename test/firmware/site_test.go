package firmware_test

import (
	"cmp"
	"crypto/sha256"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"
	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/internal/coapconn"
	"github.com/edgeauth/edgeauth/internal/secret"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

// clientID is too long for an ID Context on small stacks, so the C client uses its handle.
const clientID = "f81d4fae-7dec-11d0-a765-00a0c91e6bf6"

// A plan describes a site. By default, both its client and its server are the C library.
type plan struct {
	goClient   bool
	nodeServes bool
	// resourceFlags are for "resource add".
	resourceFlags string
	configuration string
	// blockSize is that of the C client, and of the C server's client for the revocation list. It defaults to 1024.
	blockSize int
	// lossSeed makes every link lossy.
	lossSeed uint64
	// builtIn compiles the credentials into the firmware.
	builtIn bool
}

// pairings are the clients and servers that must work together.
var pairings = map[string]plan{
	"C to node":          {nodeServes: true},
	"Go to C":            {goClient: true},
	"Go to C, clockless": {goClient: true, resourceFlags: "--clockless"},
	"C to C":             {},
	"C to C, clockless":  {resourceFlags: "--clockless"},
}

func (p plan) isClockless() bool { return strings.Contains(p.resourceFlags, "--clockless") }

// inEachPairing runs a scenario in every pairing on every board. change may be nil.
func inEachPairing(t *testing.T, change func(*plan), scenario func(*testing.T, *site)) {
	onEachBoard(t, func(t *testing.T, b *board) {
		for name, p := range pairings {
			if change != nil {
				change(&p)
			}
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				scenario(t, newSite(t, b, p))
			})
		}
	})
}

// A site is a node, a resource server with a lamp, and a client. Each link goes through a relay.
type site struct {
	plan
	user  user
	t     *testing.T
	board *board
	node  *testnode.Node
	lamp  *lamp
	// server is nil if the node serves the lamp.
	server *device
	// toIssuer and toServer are the links of the client.
	toIssuer, toServer *kit.Relay
	lastToken          []byte
}

func newSite(t *testing.T, b *board, p plan) *site {
	p.blockSize = cmp.Or(p.blockSize, 1024)
	s := &site{plan: p, t: t, board: b, node: testnode.Open(t, p.configuration), lamp: newLamp()}
	s.node.Handlers.CoAP = mux.HandlerFunc(func(w mux.ResponseWriter, r *mux.Message) {
		s.node.RequireCoAP("read")(s.lamp).ServeCOAP(w, r)
	})
	kit.Check(s.node.Start(s.node.Handlers))
	s.toIssuer = s.relay(s.node.At.CoAP, 1)
	if !p.nodeServes {
		f := s.firmware("resource add lamp "+p.resourceFlags, s.relay(s.node.At.CoAP, 2).Address)
		f.lamp = s.lamp
		f.date = s.node.Clock.Now
		s.server = startDevice(t, f)
	}
	s.toServer = s.relay(s.serverAddress(), 3)
	if p.goClient {
		s.user = s.addGoUser(clientID, permissions, s.toServer.Address)
		return s
	}
	line := "client add " + clientID + " --allow " + s.allow(permissions)
	s.user = startDevice(t, s.firmware(line, s.toIssuer.Address, s.toServer.Address))
	return s
}

func (s *site) relay(to string, link uint64) *kit.Relay {
	return kit.NewRelay(s.t, to, s.lossSeed*link)
}

func (s *site) serverAddress() string {
	if s.nodeServes {
		return s.node.At.CoAP
	}
	return s.server.socket.LocalAddr().String()
}

// allow returns the value of --allow for a scope at the server.
func (s *site) allow(scope string) string {
	if s.nodeServes {
		return "edge=" + scope
	}
	return "lamp=" + scope
}

func (s *site) addGoUser(id, scope, server string) *goUser {
	config := client.Config{
		ClientID:     id,
		PSK:          s.node.Register(edgeauth.Client{ID: id, Allow: testnode.Allow(s.allow(scope))}).PSK,
		CoAPTokenURL: "coap://" + s.toIssuer.Address + "/token",
	}
	if s.lossSeed != 0 {
		config.AckTimeout = 20 * time.Millisecond
	}
	return startGoUser(s.t, config, server)
}

// firmware registers a device with a command line, and gives it the credentials file that the command writes.
func (s *site) firmware(line string, peers ...string) firmware {
	f := firmware{board: s.board, harness: s.board.harness(), blockSize: s.blockSize, peers: peers}
	if s.builtIn {
		f.harness = s.board.link(filepath.Join(s.t.TempDir(), "harness"), "-include", provision(s.node, line, "c"))
		return f
	}
	f.credentials = kit.Must(os.ReadFile(provision(s.node, line, "cbor")))
	return f
}

// provision runs a command line that registers a client or a resource, and returns the path of its credentials file.
func provision(node *testnode.Node, line, format string) string {
	node.T.Helper()
	out := node.T.TempDir()
	args := append(strings.Fields(line), "--dir", node.Dir, "--out", out, "--out-format", format)
	kit.Run(node.T, "", nil, binary(), args...)
	return kit.Must(filepath.Glob(filepath.Join(out, "*")))[0]
}

// advanceServers lets time pass for the node and the C server, but not for the client.
func (s *site) advanceServers(by time.Duration) {
	s.node.Clock.Advance(by)
	if s.server != nil {
		s.server.advance(by)
	}
}

func (s *site) advanceAll(by time.Duration) {
	s.advanceServers(by)
	s.user.advance(by)
}

func (s *site) restartServer() {
	if s.nodeServes {
		s.node.Restart()
		return
	}
	s.server.restart()
}

// wantState reads the lamp.
func (s *site) wantState(state string) {
	s.t.Helper()
	s.user.do(codes.GET, "/lamp", "").want(s.t, codes.Content, state)
}

// put changes the lamp.
func (s *site) put(state string) {
	s.t.Helper()
	s.user.do(codes.PUT, "/lamp", state).want(s.t, codes.Changed, "")
}

// token returns the last token that the client has uploaded in clear.
func (s *site) token() string {
	for _, datagram := range s.toServer.Take() {
		m := kit.Must(coapmsg.Decode(datagram.Bytes))
		if path, _ := m.Options.Path(); path == "/authz-info" {
			var upload ace.Upload
			kit.Check(cbor.Unmarshal(m.Payload, &upload))
			s.lastToken = upload.Token
		}
	}
	return string(s.lastToken)
}

// upload posts a token to the server, as anybody can who has seen it, and returns the code of the response.
func (s *site) upload(token string) codes.Code {
	conn := kit.Must(coapconn.Dialer{}.UDP(s.t.Context(), s.serverAddress(), nil))
	defer func() { kit.Check(conn.Close()) }()
	upload := ace.Upload{Token: []byte(token), Nonce: secret.Bytes(8), RecipientID: []byte{7}}
	return kit.Must(coapconn.Do(s.t.Context(), conn, message.Message{
		Code: codes.POST,
		Options: message.Options{
			{ID: message.URIPath, Value: []byte("authz-info")},
			{ID: message.ContentFormat, Value: []byte{byte(ace.ContentFormat)}},
		},
		Payload: kit.Must(cbor.Marshal(upload)),
	})).Code
}

// revoke revokes a token, and waits until the server knows.
func (s *site) revoke(token string) {
	s.t.Helper()
	kit.Must(s.node.Admin().RevokeToken(s.t.Context(), []byte(token)))
	s.awaitListed(token)
}

// awaitListed waits until the C server has taken a whole revocation list with this token (RFC 9770 §4).
func (s *site) awaitListed(token string) {
	s.t.Helper()
	if s.server == nil {
		return
	}
	s.server.list.await(s.t, "the revocation list", func(r response) bool { return lists(r, token) })
}

func lists(list response, token string) bool {
	hash := sha256.Sum256([]byte(b64.Encode([]byte(token))))
	return strings.Contains(list.body, string(hash[:]))
}
