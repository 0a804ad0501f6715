package telemetry

import (
	"strings"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

func TestMetricsAreWrittenInPrometheusFormat(t *testing.T) {
	m := newMetrics()
	for range 2 {
		m.count(core.Event{Kind: core.UpstreamFailed, Transport: "http", Target: "/a\"b\\,{c}\n"})
	}
	m.TimeToken("coap", time.Now().Add(-time.Minute))
	var text strings.Builder
	m.Write(&text, []Gauge{{Name: "started", Help: "When.", Value: 1_800_000_000}})

	for _, line := range []string{
		"# TYPE edgeauth_upstream_failures_total counter",
		`edgeauth_upstream_failures_total{transport="http",route="/a\"b\\,{c}\n"} 2`,
		"# TYPE edgeauth_token_duration_seconds histogram",
		`edgeauth_token_duration_seconds_bucket{transport="coap",le="10"} 0`,
		`edgeauth_token_duration_seconds_bucket{transport="coap",le="+Inf"} 1`,
		`edgeauth_token_duration_seconds_count{transport="coap"} 1`,
		"# HELP started When.",
		"started 1800000000",
	} {
		if !strings.Contains(text.String(), line+"\n") {
			t.Errorf("%s is missing from\n%s", line, &text)
		}
	}
}
