package trust

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// A slowIssuer takes a second to say that a token is not active. It has no socket, so that synctest's clock can run.
type slowIssuer struct{}

func (slowIssuer) RoundTrip(request *http.Request) (*http.Response, error) {
	select {
	case <-time.After(time.Second):
	case <-request.Context().Done():
		return nil, request.Context().Err()
	}
	const both = `{"active":false,"issuer":"https://as.test","introspection_endpoint":"https://as.test/introspect"}`
	return &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(strings.NewReader(both))}, nil
}

func TestOverloadDoesNotStopIntrospection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const seconds = 60
		const capacity = seconds * maxConcurrentIntrospections
		issuer := Issuer{URL: "https://as.test", Introspect: Opaque, ClientID: "lamp", ClientSecret: "secret"}
		issuer.Keys = []*core.Key{kit.Must(core.NewPublicKey("", core.Ed25519, kit.Key("", core.Ed25519).Public()))}
		issuers := kit.Must(New(Config{Issuers: []Issuer{issuer}}))
		issuers.introspected.transport.RegisterProtocol("https", slowIssuer{})
		var answered atomic.Int64
		var all sync.WaitGroup
		for i := range 3 * capacity {
			time.Sleep(seconds * time.Second / (3 * capacity))
			all.Go(func() {
				if _, err := issuers.introspect(t.Context(), fmt.Append(nil, "token", i)); err == nil {
					answered.Add(1)
				}
			})
		}
		all.Wait()
		if answered.Load() < capacity {
			t.Fatalf("%d were answered", answered.Load())
		}
	})
}
