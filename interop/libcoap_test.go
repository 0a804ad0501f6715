package interop_test

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/fxamacker/cbor/v2"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// accessInformation is decoded here from the RFC's numbers, with none of the product's code.
type accessInformation struct {
	Token        []byte `cbor:"1,keyasint"`
	Confirmation struct {
		Key struct {
			ID     []byte `cbor:"2,keyasint"`
			Secret []byte `cbor:"-1,keyasint"`
		} `cbor:"1,keyasint"`
	} `cbor:"8,keyasint"`
}

type libcoap struct {
	t       *testing.T
	program string
}

// send returns the body of a successful response, and else nil.
func (c libcoap) send(payload []byte, args ...string) []byte {
	c.t.Helper()
	dir := c.t.TempDir()
	in, out := filepath.Join(dir, "in"), filepath.Join(dir, "out")
	if payload != nil {
		kit.Check(os.WriteFile(in, payload, 0o600))
		args = append([]string{"-m", "post", "-f", in}, args...)
	}
	c.t.Logf("%s", run(c.t, nil, c.program, append([]string{"-B", "10", "-o", out}, args...)...))
	body, _ := os.ReadFile(out)
	return body
}

func (c libcoap) token(s *server, id string, psk []byte) (information accessInformation) {
	c.t.Helper()
	request := kit.Must(cbor.Marshal(map[int]string{5: "edge", 9: "read"}))
	if err := cbor.Unmarshal(c.send(request, "-t", "19", "-u", id, "-k", string(psk), "coaps://"+s.CoAPS+"/token"), &information); err != nil {
		c.t.Fatalf("no token: %v", err)
	}
	return information
}

func (c libcoap) wantWhoAmI(s *server, identity, psk []byte, id, format string) {
	c.t.Helper()
	var got map[string]string
	err := cbor.Unmarshal(c.send(nil, "-u", string(identity), "-k", string(psk), "coaps://"+s.CoAPS+"/whoami"), &got)
	if want := map[string]string{"client_id": id, "scope": "read", "format": format, "proof": "dtls"}; err != nil || !maps.Equal(got, want) {
		c.t.Fatalf("/whoami: got %v, %v", got, err)
	}
}

func TestLibcoap(t *testing.T) {
	for _, name := range []string{"coap-client-openssl", "coap-client-gnutls"} {
		t.Run(name, func(t *testing.T) {
			c := libcoap{t, kit.Program(t, name, "Debian's libcoap3-bin")}
			s := serve(t, "")
			for _, client := range []struct{ id, format, contentFormat string }{{"sensor-1", "cwt", "61"}, {"panel-1", "jwt", "42"}} {
				psk := kit.Hex(s.addClient(client.id + " --allow edge=read,write --format " + client.format).PSKHex)
				issued := c.token(s, client.id, psk)
				key := issued.Confirmation.Key
				// In blocks of 64 bytes, as over a radio link.
				c.send(issued.Token, "-b", "64", "-t", client.contentFormat, "coap://"+s.CoAP+"/authz-info")
				identity := slices.Concat(kit.Hex("a1 08 a1 01 a2 01 04 02"), kit.Must(cbor.Marshal(key.ID)))
				c.wantWhoAmI(s, identity, key.Secret, client.id, client.format)

				if body := c.send(nil, "-u", client.id, "-k", string(psk), "coaps://"+s.CoAPS+"/whoami"); body != nil {
					t.Errorf("the client's own PSK read %q", body)
				}
				if client.format == "cwt" { // libcoap cuts an identity at 128 bytes
					inHandshake := c.token(s, client.id, psk)
					c.wantWhoAmI(s, inHandshake.Token, inHandshake.Confirmation.Key.Secret, client.id, client.format)
				}
			}
		})
	}
}
