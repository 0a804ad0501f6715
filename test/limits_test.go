package test

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

// The limits that need no whole node are tested beside their code.
func TestRequestsJustUnderAndOverTheLimits(t *testing.T) {
	n := testnode.Start(t, "")
	config := n.Register(edgeauth.Client{})
	token := kit.Must(n.Client(config).HTTPToken(t.Context()))
	padded := func(start string, size int, end string) string {
		return start + strings.Repeat("a", size-len(start)-len(end)) + end
	}
	whoami := func() *http.Request { return n.DPoP(n.Request("GET", "/whoami", ""), token.Key, string(token.Value)) }

	for over, status := range []int{200, 413} {
		n.Send(n.Form("/token", config, padded("grant_type=client_credentials&padding=", 64<<10+over, ""))).Want(status)
	}
	for over, status := range []string{"200", "431"} {
		conn := kit.Must(net.Dial("tcp", n.At.HTTP))
		head := padded("GET /healthz HTTP/1.1\r\nHost: localhost\r\nPadding: ", 32<<10+over, "\r\n\r\n")
		kit.Must(io.WriteString(conn, head))
		line := kit.Must(bufio.NewReader(conn).ReadString('\n'))
		kit.Check(conn.Close())
		if !strings.Contains(line, status) {
			t.Errorf("headers %d over the limit: %s", over, line)
		}
	}
	// One of 8 KiB gets as far as being read.
	for over, hint := range []string{"malformed", "the limit is 8192"} {
		request := whoami()
		request.Header.Set("DPoP", padded("", 8<<10+over, ""))
		n.Send(request).Want(401, hint)
		n.Send(n.DPoP(n.Request("GET", "/whoami", ""), token.Key, padded("a.", 8<<10+over, ""))).Want(401, hint)
	}
	n.Clock.Advance(time.Hour - time.Second)
	n.Send(whoami()).Want(200)
	n.Clock.Advance(time.Second)
	n.Send(whoami()).Want(401, "expired")
}

func TestGuessingSecretsIsRateLimitedAndSparesTheOwner(t *testing.T) {
	n := testnode.Start(t, "")
	owner := n.Register(edgeauth.Client{})
	guesser := owner
	guesser.ClientSecret += "x"
	refused := kit.Race(150, func() bool {
		return n.Send(n.Form("/token", guesser, "grant_type=client_credentials")).Status == http.StatusTooManyRequests
	})
	n.Send(n.Form("/token", owner, "grant_type=client_credentials")).Want(200)
	if refused < 1 || refused > 50 {
		t.Errorf("%d of 150 guesses were rate limited", refused)
	}
}

func TestGreedyClientFillsTheReplayTableForItselfAlone(t *testing.T) {
	n := testnode.Start(t, "[limits]\nremembered_proofs = 40")
	greedy := httpTokenOf(n, n.Register(edgeauth.Client{ID: "greedy"}))
	modest := httpTokenOf(n, n.Register(edgeauth.Client{}))
	var used []*http.Request
	for i := range 200 {
		used = append(used, n.DPoP(n.Request("GET", "/whoami", ""), greedy.Key, string(greedy.Value)))
		n.Send(used[i])
		if i%40 == 0 {
			present(n, modest).Want(200)
		}
	}
	for _, request := range used {
		n.Send(request).Want(401)
	}
	n.Clock.Advance(time.Second)
	present(n, greedy).Want(200)
}
