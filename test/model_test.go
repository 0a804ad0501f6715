package test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

// The model is a second, much simpler account of who may have what. A seeded run of actions
// (modelactions_test.go) is applied to it and to a real node, and two invariants are checked:
//
//   - Permissions never grow: the node grants a request exactly if the model does.
//   - Revocation reaches everything derived, and nothing else: after each action, the node
//     admits a token exactly if the model finds it valid.

// A permission is one scope at one audience.
type permission struct{ audience, scope string }

type permissions map[permission]bool

func permissionsOf(allowed []core.Allowance) permissions {
	set := permissions{}
	for _, allowance := range allowed {
		for _, scope := range allowance.Scope {
			set[permission{allowance.Audience, scope}] = true
		}
	}
	return set
}

func (p permissions) and(other permissions) permissions {
	both := maps.Clone(p)
	maps.DeleteFunc(both, func(one permission, _ bool) bool { return !other[one] })
	return both
}

// A modelParty is a client, a resource server, a user or an outside issuer. One that is added
// under the name of a removed one is another party.
type modelParty struct {
	name    string
	config  client.Config
	allowed permissions
	removed bool
	// isResource, isUser and isOutside tell what it is. Otherwise it is a client.
	isResource, isUser, isOutside bool
	// registration is set for a client that has registered itself.
	registration *testnode.Response
	// refreshes is set while a client has the refresh grant.
	refreshes bool
}

// A modelGrant is a user's consent, from the open page on.
type modelGrant struct {
	client, user *modelParty
	// shown and onward are what the page said, and lasting whether it promised a refresh token.
	shown, onward permissions
	lasting       bool
	page          *testnode.Response
	opened        time.Time
	// current and replaced are refresh tokens.
	current, replaced string
	ended             bool
}

type modelToken struct {
	value string
	permission
	client, subject *modelParty
	grant           *modelGrant
	sources         []*modelToken
	actors          int
	// key is the ID of the signing key, or empty for a reference token.
	key     string
	expires time.Time
	revoked bool
}

func (t *modelToken) isRevoked() bool {
	return t.revoked || t.client.removed || t.grant != nil && t.grant.ended ||
		slices.ContainsFunc(t.sources, (*modelToken).isRevoked)
}

type modelEnrolment struct {
	token   string
	allowed permissions
	uses    int
}

type model struct {
	*testnode.Node
	t       *testing.T
	random  *rand.Rand
	browser *testnode.Browser
	// holder is the key that all tokens are bound to, and outsideKey that of the outside issuer.
	holder, outsideKey *core.Key

	resources   map[string]*modelParty
	clients     []*modelParty
	users       []*modelParty
	outside     *modelParty
	enrolments  []*modelEnrolment
	grants      []*modelGrant
	tokens      []*modelToken
	revokedKeys map[string]bool
	// seen counts outcomes, to show that the run has reached each.
	seen map[string]int
}

func (m *model) isValid(token *modelToken) bool {
	return m.Clock.Now().Before(token.expires) && !token.isRevoked() && !m.revokedKeys[token.key]
}

// onwardFrom returns what resource servers can reach by exchanges that start at shown.
func (m *model) onwardFrom(shown permissions, user *modelParty) permissions {
	onward := permissions{}
	for range m.resources { // no chain is longer
		for _, resource := range m.resources {
			for next := range resource.allowed.and(user.allowed) {
				from := permission{resource.name, next.scope}
				onward[next] = onward[next] || shown[from] || onward[from]
			}
		}
	}
	return onward
}

// mayExchange reports whether exchanger can have wanted for subject.
func (m *model) mayExchange(exchanger *modelParty, subject *modelToken, wanted permission) bool {
	switch {
	case !m.isValid(subject), wanted.scope != subject.scope, !exchanger.allowed[wanted]:
		return false
	case exchanger.isResource && subject.audience != exchanger.name:
		return false
	case subject.subject.isOutside:
		return !m.outside.removed && m.outside.allowed[wanted]
	case subject.subject.isUser && exchanger.isResource:
		return subject.grant.onward[wanted]
	case subject.subject.isUser:
		return subject.grant.shown[wanted]
	}
	return exchanger.isResource || subject.subject.allowed[wanted]
}

// mayAct reports whether a token can be handed in as the actor's.
func (m *model) mayAct(actor *modelToken) bool {
	isDistrusted := actor.subject.isOutside && m.outside.removed
	return m.isValid(actor) && actor.actors == 0 && !isDistrusted
}

// expect checks that the node has decided a request as the model has, and returns the decision.
func (m *model) expect(what string, granted bool, response *testnode.Response) bool {
	m.t.Helper()
	if response.Status >= 500 || granted != (response.Status < 400) {
		m.t.Fatalf("%s: got %d %s, want it to be granted: %t", what, response.Status, response.Body, granted)
	}
	m.seen[fmt.Sprint(what, " ", granted)]++
	return granted
}

// checkTokens asks the audience of each of the latest tokens.
func (m *model) checkTokens() {
	m.t.Helper()
	for _, token := range m.tokens[max(0, len(m.tokens)-12):] {
		var admitted bool
		if token.audience == edgeauth.Audience {
			admitted = m.Send(m.DPoP(m.Request("GET", "/whoami", ""), m.holder, token.value)).Status == 200
		} else {
			form := kit.With(nil, "token", token.value)
			answer := m.Post("/introspect", m.resources[token.audience].config, form, nil)
			admitted = answer.Want(200).Member("active") == "true"
		}
		if admitted != m.isValid(token) {
			m.t.Fatalf("admitted is %t for %+v", admitted, token)
		}
		if !token.revoked && !token.client.removed && token.grant == nil && token.isRevoked() {
			m.seen["revoked only by a source"]++
		}
	}
}

func TestNodeAgreesWithAModel(t *testing.T) {
	t.Parallel()
	seen := map[string]int{}
	for seed := range uint64(4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			m := newModel(t, seed, seen)
			for step := range 300 {
				action := modelActions[m.random.IntN(len(modelActions))]
				t.Logf("step %d: %s", step, action.name)
				action.run(m)
				m.Clock.Advance(2 * time.Second)
				m.checkTokens()
			}
		})
	}
	for _, what := range []string{
		"own token", "assertion", "decision", "refresh", "exchange", "delegation", "passing on", "registration",
	} {
		if seen[what+" true"] == 0 || seen[what+" false"] == 0 {
			t.Errorf("the run has not seen %s both granted and refused: %v", what, seen)
		}
	}
	if seen["revoked only by a source"] == 0 {
		t.Errorf("the run has revoked no token by its source: %v", seen)
	}
}
