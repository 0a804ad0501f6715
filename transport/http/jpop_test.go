package http_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

func TestJpopCountsWorkOnceEachInAnyOrder(t *testing.T) {
	s := newSigner(t, nil)
	nonce := s.JpopNonce()
	answer := func(nonce string, count uint32) *testnode.Response {
		return s.Send(testnode.Jpop(s.Request("GET", "/", ""), s.key, s.token, nonce, count))
	}
	for _, count := range []uint32{2, 1, 0xab} {
		answer(nonce, count).Want(200)
		answer(nonce, count).Want(401, "replay") // though with another cnonce
	}
	answer(s.JpopNonce(), 1).Want(200)
	answer(testnode.Start(t, "").JpopNonce(), 1).Want(401, "stale or unknown")

	s.Clock.Advance(time.Minute)
	answer(nonce, 3).Want(200)
	s.Clock.Advance(time.Second)
	challenge := answer(nonce, 4).Want(401, "stale or unknown").Challenges()[0]
	if challenge.Name != "jpop" || challenge.Parameters["stale"] != "true" {
		t.Fatalf("got %+v", challenge)
	}
	answer(challenge.Parameters["nonce"], 1).Want(200)
}

func TestJpopSyntax(t *testing.T) {
	s := newSigner(t, nil)
	// The payload and the header of the draft's §6.2, with one replacement.
	send := func(from, to string) *testnode.Response {
		payload := `{"nonce":"` + s.JpopNonce() + `","nc":"00000001","cnonce":"0a4f113b"}`
		text := strings.Replace(`{"alg":"HS256"}|`+payload+`|Jpop at="AT", s="JWS"`, from, to, 1)
		parts := strings.Split(text, "|")
		request := s.Request("GET", "/resource/1234", "")
		fill := strings.NewReplacer("AT", s.token, "JWS", handMade(s.key, parts[0], parts[1]))
		request.Header.Set("Authorization", fill.Replace(parts[2]))
		return s.Send(request)
	}
	send("", "").Want(200)
	send(`Jpop at="AT", s="JWS"`, `JPOP S = JWS,at="AT"`).Want(200)
	for _, c := range [][3]string{
		{`"nonce"`, `"x"`, "nonce is missing"},
		{`"cnonce"`, `"x"`, "cnonce is missing"},
		{`"00000001"`, `"1"`, "eight hex digits"},
		{`"00000001"`, `1`, "nc must be a string"},
		{`"HS256"`, `"HS256","typ":"pop"`, "must be jpop"},
		{`"nc"`, `"at":"a","nc"`, "another kind of JWS"},
		{`"nc"`, `"htm":"GET","nc"`, "another kind of JWS"},
		{`s="JWS"`, `s="AT"`, "must be jpop"},
		{`, s="JWS"`, ``, "does not prove possession"},
		{`at="AT"`, `at="JWS"`, "must be at+jwt"},
	} {
		send(c[0], c[1]).Want(401, c[2])
	}
	send(`at="AT", `, ``).Want(400, "Jpop credentials are")
	send(`s="JWS"`, `s="JWS", s="JWS"`).Want(400, "each once")
}

func TestJpopClientKeepsItsTokenAcrossNonces(t *testing.T) {
	s := newSigner(t, nil)
	s.config.Proof = core.Jpop
	c := s.Client(s.config)
	token := kit.Must(c.HTTPToken(t.Context()))
	for range 2 {
		var group sync.WaitGroup
		for i := range 10 {
			group.Go(func() {
				s.SendThrough(c.HTTP(), s.Request("PUT", "/", fmt.Sprint(i))).Want(200, fmt.Sprintf("<%d>", i))
			})
		}
		group.Wait()
		s.Clock.Advance(2 * time.Minute)
	}
	if kit.Must(c.HTTPToken(t.Context())) != token {
		t.Error("a stale nonce cost the client its token")
	}
}

func TestChallengeOffersWhatTheRouteTakes(t *testing.T) {
	s := newSigner(t, map[string]core.Policy{"/narrow": {Proofs: []core.ProofKind{core.Jpop, core.MTLS}}})
	wantSchemes := func(request *http.Request, hint string, want ...string) {
		t.Helper()
		var got []string
		for _, challenge := range s.Send(request).Want(401, hint).Challenges() {
			got = append(got, strings.TrimSpace(challenge.Name+" "+challenge.Parameters["error"]))
		}
		if !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	wantSchemes(s.Request("GET", "/", ""), "no access token", "dpop", "pop", "jpop", "bearer")
	byOtherKey := s.Signed(s.Request("GET", "/", ""), kit.Key("", core.HS256), s.token)
	wantSchemes(byOtherKey, "does not verify", "pop invalid_token", "dpop", "jpop", "bearer")
	wantSchemes(s.Request("GET", "/narrow", ""), "no access token", "jpop", "bearer")
	ofOtherKind := s.Signed(s.Request("GET", "/narrow", ""), s.key, s.token)
	wantSchemes(ofOtherKind, "does not take pop", "jpop invalid_token", "bearer invalid_token")
	s.Send(testnode.Jpop(s.Request("GET", "/narrow", ""), s.key, s.token, s.JpopNonce(), 1)).Want(200)

	location := s.Send(s.Request("GET", "/", "")).Challenges()[0].Parameters["resource_metadata"]
	const metadata = `{"resource":%q,"authorization_servers":[%[1]q],"bearer_methods_supported":[],`
	s.Send(s.Request("GET", location, "")).Want(200, fmt.Sprintf(metadata, s.At.Issuer))
}
