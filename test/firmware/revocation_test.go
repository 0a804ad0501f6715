package firmware_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnats"
)

func TestRevocation(t *testing.T) {
	inEachPairing(t, nil, func(t *testing.T, s *site) {
		s.wantState("off")
		token := s.token()
		if got := s.upload(token); got != codes.Created {
			t.Fatalf("an upload of the valid token got %v", got)
		}
		s.revoke(token)
		s.wantNewToken(token)

		// A client that has been removed gets no other token, and its observation ends.
		states, _ := s.user.observe("/lamp")
		states.awaitBody(t, "new")
		token = s.token()
		kit.Check(s.node.Admin().RemoveClient(t.Context(), clientID))
		s.awaitListed(token)
		states.await(t, "the end of the observation", func(r response) bool { return r.code != codes.Content })
		got := s.user.do(codes.PUT, "/lamp", "removed")
		if got.err == nil || !s.goClient && !errors.Is(got.err, errIssuerRefused) {
			t.Fatalf("got %+v", got)
		}

		// A server that has restarted gets the list again.
		s.restartServer()
		s.awaitListed(token)
		if got := s.upload(token); got != codes.Unauthorized {
			t.Fatalf("after a restart, an upload of the revoked token got %v", got)
		}
	})
}

// The list has several blocks, and more hashes than the server remembers.
func TestLongRevocationList(t *testing.T) {
	onEachBoard(t, func(t *testing.T, b *board) {
		for _, blockSize := range []int{16, 1024} {
			t.Run(fmt.Sprint(blockSize), func(t *testing.T) {
				testLongList(t, newSite(t, b, plan{blockSize: blockSize}))
			})
		}
	})
}

func testLongList(t *testing.T, s *site) {
	s.wantState("off")
	spared := s.token()
	intruder := s.addGoUser("intruder", "read", s.serverAddress())
	intruder.do(codes.GET, "/lamp", "").want(t, codes.Content, "off")
	tokens := []string{string(kit.Must(intruder.OSCOREToken(t.Context())).Value)}
	for range 40 {
		request := admin.MintRequest{ClientID: "intruder", Format: core.CWT, Profile: core.CoAPOSCORE}
		tokens = append(tokens, string(kit.Must(s.node.Admin().Mint(t.Context(), request)).Token))
	}
	if got := s.upload(tokens[1]); got != codes.Created {
		t.Fatalf("an upload of a valid token got %v", got)
	}

	kit.Check(s.node.Admin().RemoveClient(t.Context(), "intruder"))
	for _, token := range tokens {
		s.awaitListed(token)
	}
	for i, token := range tokens {
		if got := s.upload(token); got != codes.Unauthorized {
			t.Errorf("an upload of revoked token %d got %v", i, got)
		}
	}
	s.wantState("off")
	if s.token() != spared {
		t.Fatal("the other client has lost its context")
	}
	if got := intruder.do(codes.GET, "/lamp", ""); got.err == nil {
		t.Fatalf("the removed client got %+v", got)
	}
}

// In a cluster, every request to the issuer needs Echo, also each block of a token and of the list.
func TestCluster(t *testing.T) {
	onEachBoard(t, func(t *testing.T, b *board) {
		s := newSite(t, b, plan{configuration: testnats.Start(t, 1).Settings(), blockSize: 64})
		s.wantState("off")
		for range 2 {
			token := s.token()
			s.revoke(token)
			s.wantNewToken(token)
		}

		// One node issues the token, and another takes it.
		f := s.firmware("client add sensor --allow edge=read")
		f.peers = []string{s.node.Peer().At.CoAP, s.node.At.CoAP}
		startDevice(t, f).do(codes.GET, "/lamp", "").want(t, codes.Content, "new")
	})
}
