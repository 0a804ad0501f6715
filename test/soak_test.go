package test

import (
	"errors"
	"flag"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"runtime"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

var soak = flag.Duration("soak", 0, "how long TestSoak runs; by default for a few rounds")

type gauges struct{ heapKiB, goroutines, descriptors, storeKiB int }

func readGauges(n *testnode.Node) gauges {
	var memory runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&memory)
	descriptors, _ := os.ReadDir("/proc/self/fd")
	return gauges{
		heapKiB:     int(memory.HeapAlloc >> 10),
		goroutines:  runtime.NumGoroutine(),
		descriptors: len(descriptors),
		storeKiB:    int(kit.Must(n.Admin().Status(n.T.Context())).StoreBytes >> 10),
	}
}

// Each round takes every flow once, and half a minute by the node's clock, so that records expire.
func TestSoak(t *testing.T) {
	upstream := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer upstream.Close()
	route := fmt.Sprintf("route = [{path = '/up', upstream = %q}]", upstream.URL)
	n := testnode.Start(t, "tokens = {lifetime = '5m', refresh_lifetime = '10m'}\nkeys.rotate_every = '6h'\n"+route)
	n.AddUser("ada")
	outsider, key := kit.Key("", core.ES256), kit.Key("", core.ES256)
	trustOutsider(n, outsider)
	app := n.App(edgeauth.Client{Grants: []core.GrantType{core.JWTBearer, core.TokenExchange}})
	var devices []client.Config
	for i, format := range allFormats {
		devices = append(devices, n.Register(edgeauth.Client{ID: string(format), Format: format}))
		devices[i].Proof = signedProofs[i]
	}
	grant := func(grant core.GrantType, pairs ...string) *testnode.Response {
		issued := n.Post("/token", app, kit.With(url.Values{"grant_type": {string(grant)}}, pairs...), key).Want(200)
		n.Whoami(issued, key).Want(200)
		return issued
	}
	round := func() {
		for _, config := range devices {
			c := kit.Must(client.New(config))
			useBothTransports(n, c)
			n.SendThrough(c.HTTP(), n.Request("GET", "/up", "")).Want(200)
			response := kit.Must(c.CoAP(t.Context(), client.CoAPRequest{URL: "coap://" + n.At.CoAP + "/up"}))
			if response.Code != codes.Content {
				t.Fatalf("got %v", response)
			}
			kit.Check(errors.Join(c.Revoke(t.Context(), kit.Must(c.HTTPToken(t.Context()))), c.Close()))
		}
		code := n.Consent("ada", testnode.Ask(app)).Get("code")
		signedIn := n.Post("/token", app, testnode.Redeem(code), key).Want(200)
		grant(core.RefreshToken, "refresh_token", signedIn.Member("refresh_token"))
		grant(core.TokenExchange, "subject_token", signedIn.Member("access_token"),
			"subject_token_type", "urn:ietf:params:oauth:token-type:access_token")
		grant(core.JWTBearer, "assertion", outsiderAssertion(n, outsider, n.Clock.Now().Add(time.Minute)))
		device := n.Post("/device_authorization", app, nil, nil).Want(200)
		n.DecideDevice("ada", device.Member("user_code"), "allow").Want(200)
		grant(core.DeviceCode, "device_code", device.Member("device_code"))
		n.Send(testnode.Bearer(n.Request("GET", "/whoami", ""), secret.Text(20))).Want(401)
		n.Clock.Advance(30 * time.Second)
	}

	var samples []gauges
	for rounds := 0; len(samples) < 10; {
		for end := time.Now().Add(*soak / 10); ; {
			round()
			if !time.Now().Before(end) {
				break
			}
			rounds++
		}
		samples = append(samples, readGauges(n))
		t.Logf("after %d rounds: %+v", rounds+len(samples), samples[len(samples)-1])
	}
	middle, last := samples[4], samples[9]
	leaksDescriptors := last.descriptors > middle.descriptors+4
	// These three level off only in a long run.
	hasGrown := last.goroutines > 2*middle.goroutines ||
		last.heapKiB > middle.heapKiB+1024 ||
		last.storeKiB > middle.storeKiB*11/10
	if leaksDescriptors || *soak > 0 && hasGrown {
		t.Errorf("it has grown from %+v to %+v", middle, last)
	}
}
