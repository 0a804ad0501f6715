package main

import (
	"bytes"
	"encoding/json"
	"encoding/xml"
	"fmt"
	"testing"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/speed"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

func TestMain(m *testing.M) {
	serveIfAsked()
	m.Run()
}

func TestEveryRowRuns(t *testing.T) {
	var out bytes.Buffer
	servers := newLauncher()
	defer servers.close()
	all := rows(servers)
	results, err := run(&out, all, true, 1, 4)
	if err != nil {
		t.Fatal(err)
	}
	lines, chart := json.NewDecoder(&out), draw(results)
	for _, row := range all {
		var got speed.Result
		err := lines.Decode(&got)
		isInChart := bytes.Contains(chart, fmt.Appendf(nil, ">%.2f × %s<", got.Ratio, got.Peer))
		if err != nil || got.Name != row.Name || got.OursNS <= 0 || got.PeerNS <= 0 || !isInChart {
			t.Errorf("%s: got %+v, %v", row.Name, got, err)
		}
	}
	if err := xml.Unmarshal(chart, new(struct{})); err != nil {
		t.Error(err)
	}
}

func TestPeersVerifyAndARefusalIsNotTimed(t *testing.T) {
	for _, other := range jwtPeers {
		t.Run(other.name, func(t *testing.T) {
			withOtherKey := peer{other.name, func(*core.Key) checker { return other.start(newSite(core.ES256).issuer) }}
			row := tokenRow("forged", core.ES256, jwt.Codec{}, withOtherKey)
			if _, err := row.Measure(t.Context(), 1, 1); err == nil {
				t.Error("it accepts another issuer's token")
			}
		})
	}
}
