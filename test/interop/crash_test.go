package interop_test

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os/exec"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

var kills = flag.Int("kills", 12, "how often TestNothingIsLostOrRevivedByAKill kills the node")

// A ledger has a check for each thing that the node has acknowledged.
type ledger struct {
	sync.Mutex
	checks []func() error
}

func (l *ledger) add(check func() error) {
	l.Lock()
	defer l.Unlock()
	l.checks = append(l.checks, check)
}

func TestNothingIsLostOrRevivedByAKill(t *testing.T) {
	s, key, random := &server{t: t, dir: t.TempDir()}, kit.Key("", core.ES256), rand.New(rand.NewPCG(1, 2))
	s.configure(fmt.Sprintf("listen = {https = %q, coap = 'off', coaps = 'off'}", freeAddress()))
	s.admin("trust add idp --allow edge=read --key " + kit.File(t, kit.JWK(key)))
	app := s.addClient("app --allow edge=read --grant client_credentials,jwt-bearer")
	web, ctx := &http.Client{Transport: &http.Transport{TLSClientConfig: s.trust()}}, t.Context()
	status := func(request *http.Request) int {
		response, err := web.Do(request)
		if err != nil {
			return 0
		}
		_, _ = io.Copy(io.Discard, response.Body)
		kit.Check(response.Body.Close())
		return response.StatusCode
	}
	post := func(pairs ...string) int {
		body := strings.NewReader(kit.With(nil, pairs...).Encode())
		request := kit.Must(http.NewRequest("POST", s.Issuer+"/token", body))
		request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		return status(request)
	}
	holds := func(what string, ok bool) error {
		if !ok {
			return errors.New(what)
		}
		return nil
	}
	var admin *edgeauth.Admin
	mint := func() (token []byte, ok bool) {
		minted, err := admin.Mint(ctx, edgeauth.MintRequest{ClientID: "app", Key: kit.JWK(key)})
		return minted.Token, err == nil
	}
	valid := func(token []byte) bool { return kit.Must(admin.Verify(ctx, token, "")).Valid }

	var rotations, proofs int
	loads := []func() (check func() error){
		func() func() error {
			added, err := admin.AddClient(ctx, edgeauth.Client{ID: secret.Text(9), Allow: testnode.Allow("edge=read")})
			form := []string{
				"grant_type", "client_credentials", "client_id", added.ClientID, "client_secret", added.ClientSecret,
			}
			return func() error { return holds("a client is lost", err != nil || post(form...) == 200) }
		},
		func() func() error {
			token, _ := mint()
			_, err := admin.RevokeToken(ctx, token)
			return func() error { return holds("a revoked token is back", err != nil || !valid(token)) }
		},
		func() func() error {
			token, ok := mint()
			rotations++
			if rotations%100 == 10 {
				_, _ = admin.RotateKeys(ctx, edgeauth.Rotation{After: new(time.Duration)})
			}
			return func() error { return holds("a token has lost its key", !ok || valid(token)) }
		},
		func() func() error {
			form := []string{
				"grant_type", string(core.JWTBearer), "assertion", s.signAssertion(key),
				"client_id", "app", "client_secret", app.ClientSecret,
			}
			consumed := post(form...) == 200
			return func() error { return holds("a consumed assertion works again", !consumed || post(form...) == 400) }
		},
		func() func() error {
			token, _ := mint()
			ahead := &testnode.Node{T: t, At: s.Addresses, Clock: kit.NewClock()}
			proofs++
			ahead.Clock.Advance(time.Duration(proofs%2*25) * time.Second)
			request := ahead.DPoP(ahead.Request("GET", "/whoami", ""), key, string(token))
			accepted := status(request) == 200
			return func() error { return holds("a proof works again", !accepted || status(request) == 401) }
		},
	}

	var all ledger
	for round, checked := 0, 0; round <= *kills; round++ {
		process := exec.Command(binary(), "--dir", s.dir, "--json", "serve")
		stdout := kit.Must(process.StdoutPipe())
		kit.Check(process.Start())
		kill := sync.OnceFunc(func() { _, _ = process.Process.Kill(), process.Wait() })
		t.Cleanup(kill)
		kit.Check(json.NewDecoder(stdout).Decode(&s.Addresses))
		web.CloseIdleConnections()
		if round == *kills {
			checked = 0
		}
		admin = kit.Must(edgeauth.OpenAdmin(s.dir))
		for ; checked < len(all.checks); checked++ {
			if err := all.checks[checked](); err != nil {
				t.Fatalf("after kill %d: %v", round, err)
			}
		}
		var working sync.WaitGroup
		var killed atomic.Bool
		for _, load := range loads {
			working.Go(func() {
				for !killed.Load() {
					all.add(load())
				}
			})
		}
		time.Sleep(time.Duration(20+random.IntN(80)) * time.Millisecond)
		killed.Store(true)
		kill()
		working.Wait()
	}
	t.Logf("%d operations were checked", len(all.checks))
}
