package main

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/tokens/cwt"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// A mintSite is a state directory with the resource lamp and the client switch.
type mintSite struct {
	t       *testing.T
	dir     string
	lampKey *core.Key
}

func newMintSite(t *testing.T) *mintSite {
	s := &mintSite{t: t, dir: t.TempDir()}
	var lamp struct{ Key json.RawMessage }
	kit.Check(json.Unmarshal(s.run("--json resource add lamp"), &lamp))
	s.lampKey = kit.Must(jwt.ParseKey(lamp.Key))
	s.run("client add switch --allow lamp=dim")
	return s
}

func (s *mintSite) run(line string, more ...string) []byte {
	s.t.Helper()
	status, stdout, stderr := command(s.t, s.dir, "", append(strings.Fields(line), more...)...)
	if status != 0 {
		s.t.Fatal(stderr)
	}
	return []byte(stdout)
}

// wantKey checks that the lamp finds this key in the token.
func (s *mintSite) wantKey(token []byte, algorithm core.Algorithm, id, secret []byte) {
	s.t.Helper()
	opened := kit.Must(cwt.Codec{}.Open(s.t.Context(), token, kit.Ring("as", s.lampKey)))
	key := opened.Claims.Confirmation.Key
	if key.Algorithm() != algorithm || key.ID() != string(id) || string(key.Secret()) != string(secret) {
		s.t.Fatalf("the token has %v, and its file another key with the ID %q", key, id)
	}
}

func TestMintPrintsOSCInPlaceOfJWK(t *testing.T) {
	s := newMintSite(t)
	var printed struct {
		Token string `json:"access_token"`
		Cnf   struct{ OSC, JWK map[string]string }
	}
	kit.Check(json.Unmarshal(s.run("--json token mint switch --format cwt"), &printed))
	if printed.Cnf.OSC != nil {
		t.Fatalf("a token for DTLS has %v", printed.Cnf.OSC)
	}
	printed.Cnf.JWK = nil
	kit.Check(json.Unmarshal(s.run("--json token mint switch --format cwt --profile coap_oscore"), &printed))
	osc := printed.Cnf.OSC
	id, secret := kit.Must(b64.Decode(osc["id"])), kit.Must(b64.Decode(osc["ms"]))
	s.wantKey([]byte(printed.Token), core.MasterSecret, id, secret)
	if salt, hasSalt := osc["salt"]; !hasSalt || salt != "" || printed.Cnf.JWK != nil {
		t.Fatalf("got %+v", printed.Cnf)
	}
}

func TestMintWritesATokenResponseInCBOR(t *testing.T) {
	s := newMintSite(t)
	var response struct {
		Token        []byte              `cbor:"1,keyasint"`
		ExpiresIn    int                 `cbor:"2,keyasint"`
		Confirmation map[int]map[int]any `cbor:"8,keyasint"`
		Profile      int                 `cbor:"38,keyasint"`
	}
	kit.Check(cbor.Unmarshal(s.run("token mint switch --out-format cbor"), &response))
	key := response.Confirmation[1]
	s.wantKey(response.Token, core.PSK, key[2].([]byte), key[-1].([]byte))

	out := t.TempDir()
	const line = "token mint switch --profile coap_oscore --lifetime 90s --out-format cbor --out"
	s.run(line, out)
	file := filepath.Join(out, "switch.token.cbor")
	kit.Check(cbor.Unmarshal(kit.Must(os.ReadFile(file)), &response))
	material := response.Confirmation[4]
	s.wantKey(response.Token, core.MasterSecret, material[0].([]byte), material[2].([]byte))
	if response.ExpiresIn != 90 || response.Profile != 2 {
		t.Fatalf("got %+v", response)
	}
	s.run("token verify", file)

	for refusal, args := range map[string][]string{
		"not overwritten": append(strings.Fields(line), out),
		"needs --out":     strings.Fields("--json token mint switch --out-format cbor"),
	} {
		if status, _, stderr := command(t, s.dir, "", args...); status == 0 || !strings.Contains(stderr, refusal) {
			t.Errorf("%q: got %d, %s", args, status, stderr)
		}
	}
}

func TestMintWritesAHeaderThatCompilesBesideTheCredentials(t *testing.T) {
	gcc := kit.Program(t, "gcc", "Debian's gcc")
	s := newMintSite(t)
	out := t.TempDir()
	s.run("resource add valve --out-format c --out", out)
	s.run("token mint switch --profile coap_oscore --out-format c --out", out)
	program := filepath.Join(out, "print")
	kit.Check(exec.Command(gcc, "-std=c99", "-Wall", "-Werror", "-o", program, "testdata/printtoken.c",
		"-include", filepath.Join(out, "valve.h"), "-include", filepath.Join(out, "switch.token.h")).Run())
	fields := strings.Fields(string(kit.Must(exec.Command(program).Output())))
	s.wantKey(kit.Hex(fields[0]), core.MasterSecret, kit.Hex(fields[1]), kit.Hex(fields[2]))
	if fields[3] != "2" || fields[4] != "3600" {
		t.Fatalf("got the profile %s and the lifetime %s", fields[3], fields[4])
	}
}
