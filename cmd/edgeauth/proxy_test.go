package main

import (
	"strings"
	"testing"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

func TestProxyRefusesWrongUsage(t *testing.T) {
	n := testnode.Start(t, "")
	credentials := wantOutput(t, n.Dir, "", strings.Fields("client add app --allow edge=read --json"), "psk_hex")
	valid := "proxy --listen 127.0.0.1:0 -c " + kit.File(t, []byte(credentials)) + " "
	for rest, want := range map[string]string{
		"ftp://localhost":                           "the target must be",
		"https://":                                  "the target must be",
		"https://user@localhost":                    "the target must be",
		n.At.Issuer + "/?query":                     "the target must be",
		n.At.Issuer + " --listen 8081":              "host:port or unix:PATH",
		n.At.Issuer + " --listen 192.0.2.1:0":       "--allow-remote",
		n.At.Issuer + " --allow-host plc.example:1": "without scheme, port",
		n.At.Issuer + " --timeout 0s":               "more than zero",
	} {
		status, stdout, stderr := command(t, n.Dir, "", strings.Fields(valid+rest)...)
		if status != exitUsage || stdout != "" || !strings.Contains(stderr, want) {
			t.Errorf("%s: status %d: %s", rest, status, stderr)
		}
	}
}
