package main

import (
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

func TestRevokeWithTheNodeRunningOrNot(t *testing.T) {
	n := testnode.Start(t, "")
	for _, format := range []core.Format{core.JWT, core.CWT, core.Reference} {
		config := n.Register(admin.Client{ID: string(format), Format: format})
		for _, running := range []bool{true, false} {
			token := kit.Must(n.Client(config).HTTPToken(t.Context()))
			if !running {
				kit.Check(n.Close())
			}
			args := []string{"--json", "token", "revoke", string(token.Value)}
			wantOutput(t, n.Dir, "", args, `"client_id":"`+string(format))
			if !running {
				n.Restart()
			}
			n.Send(n.DPoP(n.Request("GET", "/whoami", ""), token.Key, string(token.Value))).Want(401, "revoked")
		}
	}
	other := testnode.Start(t, "")
	foreign := kit.Must(other.Client(other.Register(admin.Client{})).HTTPToken(t.Context()))
	status, _, stderr := command(t, n.Dir, string(foreign.Value), "token", "revoke", "-")
	if status != exitFailed || !strings.Contains(stderr, "unknown here") {
		t.Errorf("status %d: %s", status, stderr)
	}
}
