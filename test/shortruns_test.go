package test

import (
	"slices"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

const (
	boardOff = 48 * time.Hour
	boardOn  = 25 * time.Minute
)

// bootAfter stops the node, and starts it again after an outage.
func (n clocked) bootAfter(outage time.Duration) {
	kit.Check(n.Close())
	n.Clock.Advance(outage)
	n.Restart()
}

// runBriefly has the node run five times, each time for less than an hour and after two days without power.
func (n clocked) runBriefly() {
	for range 5 {
		n.bootAfter(boardOff)
		n.Clock.Advance(boardOn)
	}
}

// revokeNewToken writes to the store, which deletes expired revocations. It returns how many are left.
func (n clocked) revokeNewToken() int {
	request := edgeauth.MintRequest{ClientID: "sensor-1", Lifetime: 24 * time.Hour}
	minted := kit.Must(n.Admin().Mint(n.T.Context(), request))
	kit.Must(n.Admin().RevokeToken(n.T.Context(), minted.Token))
	return kit.Must(n.Admin().Status(n.T.Context())).RevokedTokens
}

func (n clocked) keys() []edgeauth.KeyInfo {
	return kit.Must(n.Admin().ResourceKeys(n.T.Context(), ""))
}

func TestShortRunsDeleteExpiredRecords(t *testing.T) {
	n := startClocked(t)
	n.revokeNewToken()
	n.runBriefly()
	if left := n.revokeNewToken(); left != 1 {
		t.Fatalf("%d revocations are stored, want only the new one", left)
	}
}

func TestShortRunsRotateKeys(t *testing.T) {
	n := startClocked(t)
	n.Configure("[keys]\nrotate_every = '3d'")
	before := len(n.keys())
	n.runBriefly()
	n.wantProblem("")
	kit.Eventually(t, "a new key", func() bool { return len(n.keys()) > before })
}

func TestShortRunsStillDistrustAWrongJump(t *testing.T) {
	const jump = 365 * 24 * time.Hour
	n := startClocked(t)
	n.runBriefly()
	n.wantProblem("")
	request := edgeauth.MintRequest{ClientID: "sensor-1", Lifetime: 1000 * time.Hour}
	kept := kit.Must(n.Admin().Mint(t.Context(), request)).Token
	revoked := kit.Must(n.Admin().Mint(t.Context(), request)).Token
	kit.Must(n.Admin().RevokeToken(t.Context(), revoked))

	n.bootAfter(jump)
	n.Clock.Advance(59 * time.Minute)
	n.wantProblem("jumped")
	n.revokeNewToken()

	n.bootAfter(-jump)
	if !n.isValid(kept) || n.isValid(revoked) {
		t.Fatal("only the token that was not revoked must be valid")
	}
}

func TestRotationDuringAWrongJumpDeletesNoKey(t *testing.T) {
	n := startClocked(t)
	old := signingKey(n.Node)
	kit.Must(n.Admin().RotateKeys(t.Context(), edgeauth.Rotation{After: after(0)}))
	n.Clock.Advance(365 * 24 * time.Hour)
	kit.Must(n.Admin().RotateKeys(t.Context(), edgeauth.Rotation{}))
	n.Clock.Advance(-365 * 24 * time.Hour)
	if !slices.ContainsFunc(n.keys(), func(key edgeauth.KeyInfo) bool { return key.ID == old }) {
		t.Fatal("the retiring key has been deleted")
	}
}
