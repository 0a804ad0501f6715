package test

import (
	"testing"

	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/client"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

func TestMetricsTimeEachTransport(t *testing.T) {
	n := testnode.Start(t, "[listen]\nmetrics = '127.0.0.1:0'")
	c := n.Client(n.Register(admin.Client{}))
	useBothTransports(n, c)
	// Over CoAP, only the requests that the node's own endpoints do not answer are timed.
	kit.Must(c.CoAP(t.Context(), client.CoAPRequest{URL: "coaps://" + n.At.CoAPS + "/lamp"}))

	n.Send(n.Request("GET", "http://"+n.At.Metrics+"/metrics", "")).Want(200,
		`edgeauth_token_duration_seconds_count{transport="http"} 1`,
		`edgeauth_token_duration_seconds_count{transport="coap"} 1`,
		`edgeauth_request_duration_seconds_bucket{transport="http",le="+Inf"} `,
		`edgeauth_request_duration_seconds_bucket{transport="coap",le="+Inf"} `)
}
