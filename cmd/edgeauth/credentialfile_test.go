package main

import (
	"bytes"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/config"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

// writeSite registers two resources and three clients on a running node, and returns the directory of their files.
func writeSite(t *testing.T, format string) (*testnode.Node, string) {
	const csv = "client_id,allow,profile\nsensor-10,edge=read,coap_dtls\nswitch,lamp=dim,\npanel,edge=read lamp=dim,"
	n := testnode.Start(t, "")
	out := t.TempDir()
	for _, line := range []string{
		"resource add lamp --profile coap_oscore --clockless",
		"resource add water-meter --cipher A128GCM",
		"client import -",
	} {
		args := append(strings.Fields(line), "--out", out, "--out-format", format)
		if status, _, stderr := command(t, n.Dir, csv, args...); status != 0 {
			t.Fatal(stderr)
		}
	}
	return n, out
}

func TestCBORFilesHaveTheSettingsOfADevice(t *testing.T) {
	n, out := writeSite(t, "cbor")
	plain, secure := "coap://"+n.At.CoAP+"/token", "coaps://"+n.At.CoAPS+"/token"
	keys := []string{"handle", "token_url", "audience", "profile", "cipher", "clockless"}
	for name, want := range map[string][]any{
		"sensor-10":   {[]byte("tlxYQKAz"), secure, "edge", uint64(1), uint64(10), nil},
		"switch":      {[]byte("switch"), plain, "lamp", uint64(2), uint64(10), nil},
		"panel":       {[]byte("panel"), plain, nil, nil, uint64(10), nil},
		"lamp":        {[]byte("lamp"), plain, "lamp", uint64(2), uint64(10), true},
		"water-meter": {[]byte("SMIY6fb5"), plain, "water-meter", nil, uint64(1), nil},
	} {
		t.Run(name, func(t *testing.T) {
			var file map[string]any
			kit.Check(cbor.Unmarshal(kit.Must(os.ReadFile(filepath.Join(out, name+".cbor"))), &file))
			for i, key := range keys {
				if !reflect.DeepEqual(file[key], want[i]) {
					t.Errorf("%s is %#v, want %#v", key, file[key], want[i])
				}
			}
			if file["psk_identity"] != name {
				t.Errorf("psk_identity is %v", file["psk_identity"])
			}
		})
	}
}

func TestCHeadersHaveTheSettingsOfADevice(t *testing.T) {
	n, out := writeSite(t, "c")
	for name, macros := range map[string]struct{ defined, undefined []string }{
		"sensor-10": {
			[]string{
				"HANDLE_SIZE 8", "HANDLE {0x74, 0x6c, 0x78, 0x59, 0x51, 0x4b, 0x41, 0x7a}",
				`TOKEN_URL "coaps://` + n.At.CoAPS + `/token"`, `AUDIENCE "edge"`, "PROFILE 1", "CIPHER 10",
			},
			[]string{"CLOCKLESS"},
		},
		"panel":       {[]string{"HANDLE_SIZE 5"}, []string{"AUDIENCE", "PROFILE"}},
		"lamp":        {[]string{`AUDIENCE "lamp"`, "PROFILE 2", "CLOCKLESS 1", "KEY_SIZE 16"}, nil},
		"water-meter": {[]string{"CIPHER 1", "CLOCKLESS 0"}, []string{"PROFILE"}},
	} {
		t.Run(name, func(t *testing.T) {
			header := string(kit.Must(os.ReadFile(filepath.Join(out, name+".h"))))
			for _, macro := range macros.defined {
				if !strings.Contains(header, "#define EDGEAUTH_"+macro+"\n") {
					t.Errorf("%s is missing from\n%s", macro, header)
				}
			}
			for _, macro := range macros.undefined {
				if strings.Contains(header, "EDGEAUTH_"+macro) {
					t.Errorf("%s is in\n%s", macro, header)
				}
			}
		})
	}
}

func TestTokenURLSuitsTheDevice(t *testing.T) {
	for name, c := range map[string]struct {
		coap, coaps, setting string
		profile              core.Profile
		want                 string
	}{
		"no profile":     {"192.0.2.1:1", "192.0.2.1:2", "", "", "coap://192.0.2.1:1/token"},
		"DTLS":           {"192.0.2.1:1", "[2001:db8::1]:2", "", core.CoAPDTLS, "coaps://[2001:db8::1]:2/token"},
		"any address":    {"0.0.0.0:1", "", "", core.CoAPOSCORE, "coap://gw.example:1/token"},
		"only plain":     {":1", "", "", core.CoAPDTLS, "coap://gw.example:1/token"},
		"only DTLS":      {"", ":2", "", "", "coaps://gw.example:2/token"},
		"no listener":    {"", "", "", "", ""},
		"no port yet":    {"127.0.0.1:0", "", "", "", ""},
		"the operator's": {":1", ":2", "coap://198.51.100.1/token", core.CoAPDTLS, "coap://198.51.100.1/token"},
	} {
		t.Run(name, func(t *testing.T) {
			settings := config.Config{Issuer: "https://gw.example:8443"}
			settings.Resource.TokenURL = c.setting
			at := site{at: settings.Addresses(config.Listeners{CoAP: c.coap, CoAPS: c.coaps})}
			if got := at.clientSettings(admin.Client{Profile: c.profile}).TokenURL; got != c.want {
				t.Fatalf("got %q, want %q", got, c.want)
			}
		})
	}
}

func TestClientAddWritesOneFileAndOverwritesNothing(t *testing.T) {
	n := testnode.Start(t, "")
	out := t.TempDir()
	path := filepath.Join(out, "switch.json")
	add := []string{"client", "add", "switch", "--allow", "edge=read", "--out", out}
	status, stdout, stderr := command(t, n.Dir, "", add...)
	if status != 0 || !strings.Contains(stdout, path) {
		t.Fatal(stdout, stderr)
	}
	if mode := kit.Must(os.Stat(path)).Mode().Perm(); mode != 0o600 {
		t.Errorf("the mode is %o", mode)
	}
	if status, _, stderr := command(t, n.Dir, "", add...); status == 0 || !strings.Contains(stderr, "already") {
		t.Errorf("a second run: %d, %s", status, stderr)
	}
	wantOutput(t, n.Dir, "", []string{"request", "-c", path, "coap://" + n.At.CoAP + "/whoami"}, "switch")

	kit.Check(n.Admin().RemoveClient(t.Context(), "switch"))
	if status, _, stderr := command(t, n.Dir, "", add...); status == 0 || !strings.Contains(stderr, "not overwritten") {
		t.Errorf("with the file in the way: %d, %s", status, stderr)
	}
	if clients := kit.Must(n.Admin().Clients(t.Context())); len(clients) != 0 {
		t.Errorf("a client was added without its file: %v", clients)
	}
}

func TestRotatedFileForFirmwareHasTheAccountToo(t *testing.T) {
	n, out := writeSite(t, "cbor")
	rotated := t.TempDir()
	line := strings.Fields("--json key rotate --resource water-meter --out-format cbor --out")
	status, stdout, stderr := command(t, n.Dir, "", append(line, rotated)...)
	if status != 0 || strings.Contains(stdout, "psk") {
		t.Fatal(stdout, stderr)
	}
	read := func(dir string) (file firmwareCredentials) {
		kit.Check(cbor.Unmarshal(kit.Must(os.ReadFile(filepath.Join(dir, "water-meter.cbor"))), &file))
		return file
	}
	before, after := read(out), read(rotated)
	if !bytes.Equal(after.PSK, before.PSK) || !bytes.Equal(after.Handle, before.Handle) {
		t.Error("the new file lacks the PSK or the handle")
	}
	if bytes.Equal(after.Key, before.Key) {
		t.Error("the new file has the old key")
	}
}
