package interop_test

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"github.com/edgeauth/edgeauth"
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

// send returns the body of a successful response, and otherwise nil.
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
	answer := c.send(request, "-t", "19", "-u", id, "-k", string(psk), "coaps://"+s.CoAPS+"/token")
	if err := cbor.Unmarshal(answer, &information); err != nil {
		c.t.Fatalf("no token: %v", err)
	}
	return information
}

func (c libcoap) wantWhoAmI(s *server, identity, psk []byte, id, format string) {
	c.t.Helper()
	var got map[string]string
	err := cbor.Unmarshal(c.send(nil, "-u", string(identity), "-k", string(psk), "coaps://"+s.CoAPS+"/whoami"), &got)
	want := map[string]string{"client_id": id, "scope": "read", "format": format, "proof": "dtls"}
	if err != nil || !maps.Equal(got, want) {
		c.t.Fatalf("/whoami: got %v, %v", got, err)
	}
}

func TestLibcoapGetsAndUsesTokens(t *testing.T) {
	eachLibcoap(t, func(t *testing.T, c libcoap, s *server) {
		for _, client := range []struct{ id, format, contentFormat string }{
			{"sensor-1", "cwt", "61"},
			{"panel-1", "jwt", "42"},
		} {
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

func TestLibcoapNamesAClientByItsHandle(t *testing.T) {
	eachLibcoap(t, func(t *testing.T, c libcoap, s *server) {
		credentials := s.addClient("f81d4fae-7dec-11d0-a765-00a0c91e6bf6 --allow edge=read")
		if issued := c.token(s, credentials.Handle, kit.Hex(credentials.PSKHex)); len(issued.Token) == 0 {
			t.Fatalf("got %+v", issued)
		}
	})
}

func eachLibcoap(t *testing.T, test func(*testing.T, libcoap, *server)) {
	for _, name := range []string{"coap-client-openssl", "coap-client-gnutls"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, libcoap{t, kit.Program(t, name, "Debian's libcoap3-bin")}, serve(t, ""))
		})
	}
}

func TestLibcoapGetsHintsAndLinksWithoutEcho(t *testing.T) {
	eachLibcoap(t, func(t *testing.T, c libcoap, s *server) {
		// It prints the payload of an error only in its log, as hex.
		log := string(run(t, nil, c.program, "-B", "10", "-v", "7", "coap://"+s.CoAP+"/whoami"))
		if audienceHint := "056465646765"; strings.Contains(log, "Echo") || !strings.Contains(log, audienceHint) {
			t.Errorf("got %s", log)
		}
		links := c.send(nil, "-b", "16", "coap://"+s.CoAP+"/.well-known/core")
		if !bytes.HasSuffix(links, []byte("</whoami>;ct=60")) {
			t.Errorf("got %s", links)
		}
	})
}

func TestLibcoapShakesHandsWithACertificate(t *testing.T) {
	eachLibcoap(t, func(t *testing.T, c libcoap, s *server) {
		showing := func(identity *kit.Identity) []string {
			certificate := kit.CertificateFile(t, identity.Chain[0])
			key := kit.PrivateKeyFile(t, identity.Key)
			return []string{"-n", "-c", certificate, "-j", key, "coaps://" + s.CoAPS + "/whoami"}
		}
		own := kit.Named(nil, "meter")
		meter := s.addClient("meter --allow edge=read --confirmation jwk --key " + kit.CertificateFile(t, own.Chain[0]))
		psk := kit.Hex(meter.PSKHex)
		c.send(c.token(s, "meter", psk).Token, "-t", "61", "coap://"+s.CoAP+"/authz-info")
		if body := c.send(nil, showing(own)...); !bytes.Contains(body, []byte("meter")) {
			t.Errorf("got %q", body)
		}
		if body := c.send(nil, append([]string{"-B", "2"}, showing(kit.Named(nil, "meter"))...)...); body != nil {
			t.Errorf("another key read %q", body)
		}
	})
}

func TestLibcoapIntrospectsAndObservesTheRevocationList(t *testing.T) {
	eachLibcoap(t, func(t *testing.T, c libcoap, s *server) {
		var lamp edgeauth.Credentials
		kit.Check(json.Unmarshal(s.admin("resource add lamp"), &lamp))
		asLamp := []string{"-u", "lamp", "-k", string(kit.Hex(lamp.PSKHex))}
		psk := string(kit.Hex(s.addClient("switch --allow lamp=GET:/state").PSKHex))
		var issued accessInformation
		body := c.send([]byte{0xa0}, "-t", "19", "-u", "switch", "-k", psk, "coaps://"+s.CoAPS+"/token")
		kit.Check(cbor.Unmarshal(body, &issued))
		isActive := func() bool {
			var answer struct {
				Active bool `cbor:"10,keyasint"`
			}
			question := kit.Must(cbor.Marshal(map[int][]byte{11: issued.Token}))
			body := c.send(question, append(asLamp, "-b", "32", "-t", "19", "coaps://"+s.CoAPS+"/introspect")...)
			kit.Check(cbor.Unmarshal(body, &answer))
			return answer.Active
		}
		if !isActive() {
			t.Error("the token is not active")
		}

		observe := append(slices.Clone(asLamp), "-s", "30", "-B", "30", "coaps://"+s.CoAPS+"/revoke/trl")
		observer := exec.CommandContext(t.Context(), c.program, observe...)
		notifications := cbor.NewDecoder(kit.Must(observer.StdoutPipe()))
		kit.Check(observer.Start())
		t.Cleanup(func() { _ = observer.Wait() })
		next := func() [][]byte {
			var list struct {
				Full [][]byte `cbor:"0,keyasint"`
			}
			kit.Check(notifications.Decode(&list))
			return list.Full
		}
		if before := next(); len(before) != 0 {
			t.Errorf("the list starts with %x", before)
		}
		text := base64.RawURLEncoding.EncodeToString(issued.Token)
		s.admin("token revoke " + text)
		hash := sha256.Sum256([]byte(text))
		after := next()
		if len(after) != 1 || !bytes.Equal(after[0], append([]byte{1}, hash[:]...)) || isActive() {
			t.Errorf("the list became %x", after)
		}
	})
}
