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
	results, err := run(&out, rows(), true, 1, 4)
	if err != nil {
		t.Fatal(err)
	}
	lines, chart := json.NewDecoder(&out), draw(results)
	for _, row := range rows() {
		var got speed.Result
		if err := lines.Decode(&got); err != nil || got.Name != row.Name || got.Ratio <= 0 || !bytes.Contains(chart, fmt.Appendf(nil, ">%.2f × %s<", got.Ratio, got.Peer)) {
			t.Errorf("%s: got %+v, %v", row.Name, got, err)
		}
	}
	if err := xml.Unmarshal(chart, new(struct{})); err != nil {
		t.Error(err)
	}
}

func TestPeersVerifyAndARefusalIsNotTimed(t *testing.T) {
	for _, other := range jwtPeers {
		stranger := peer{other.name, func(*core.Key) checker { return other.start(newSite(core.ES256).issuer) }}
		if _, err := tokenRow("forged", core.ES256, jwt.Codec{}, stranger).Measure(t.Context(), 1, 1); err == nil {
			t.Errorf("%s takes another issuer's token", other.name)
		}
	}
}
