package test

import (
	"cmp"
	"encoding/json"
	"maps"
	"math/rand/v2"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

// modelActions lists the common actions several times.
var modelActions = slices.Concat(
	slices.Repeat([]modelAction{
		{"get a client's own token", (*model).getOwnToken},
		{"open a consent page", (*model).openPage},
		{"allow and redeem", (*model).allowAndRedeem},
		{"exchange", (*model).exchange},
		{"delegate", (*model).delegate},
		{"pass a token on", (*model).passOn},
	}, 4),
	[]modelAction{
		{"redeem an assertion", (*model).redeemAssertion},
		{"refresh", (*model).refresh},
		{"refresh", (*model).refresh},
		{"reuse a refresh token", (*model).reuseRefreshToken},
		{"enrol", (*model).enrol},
		{"register", (*model).register},
		{"update a registration", (*model).updateRegistration},
		{"revoke a token", (*model).revokeToken},
		{"remove a client", (*model).removeClient},
		{"sign a user out, or remove them", (*model).signOutOrRemoveUser},
		{"remove or add trust", (*model).toggleTrust},
		{"replace a resource", (*model).replaceSpareResource},
		{"rotate or revoke a key", (*model).changeKeys},
		{"restart", (*model).Restart},
		{"wait", func(m *model) { m.Clock.Advance(time.Duration(m.random.IntN(400)) * time.Second) }},
	},
)

type modelAction struct {
	name string
	run  func(*model)
}

const (
	modelIssuer = "https://login.example"
	// spare is the resource that gets removed. Only clients that register themselves are allowed it.
	spare = "spare"
)

var (
	modelAudiences = []string{edgeauth.Audience, "front", "back", "deep"}
	modelScopes    = []string{"read", "write"}
	modelGrants    = []core.GrantType{
		core.ClientCredentials, core.AuthorizationCode, core.JWTBearer, core.TokenExchange,
	}
)

func newModel(t *testing.T, seed uint64, seen map[string]int) *model {
	m := &model{
		Node:        testnode.Start(t, "[tokens]\nrefresh_grace = '1s'"),
		t:           t,
		random:      rand.New(rand.NewPCG(seed, 8)),
		holder:      kit.Key("", core.ES256),
		outsideKey:  kit.Key("", core.ES256),
		resources:   map[string]*modelParty{},
		outside:     &modelParty{removed: true},
		revokedKeys: map[string]bool{},
		seen:        seen,
	}
	m.browser = m.Browser()
	m.addResource("deep")
	m.addResource("back", "deep=read")
	m.addResource("front", "back=read,write")
	m.addResource(spare, "back=read")
	for _, format := range []core.Format{core.JWT, core.CWT, core.Reference} {
		m.clients = append(m.clients, m.addClient(string(format)))
	}
	m.users = []*modelParty{m.addUser("ada"), m.addUser("bob")}
	m.toggleTrust()
	m.enrol()
	for len(m.tokens) == 0 {
		m.getOwnToken()
	}
	return m
}

func pick[T any](m *model, from []T) T { return from[m.random.IntN(len(from))] }

func pickRecent[T any](m *model, from []T) T { return pick(m, from[max(0, len(from)-5):]) }

// somePermissions returns read at each audience, and at most of them write too.
func (m *model) somePermissions(audiences []string) []core.Allowance {
	var allowed []core.Allowance
	for _, audience := range audiences {
		if audience == edgeauth.Audience || m.random.IntN(6) > 0 {
			scope := modelScopes[:1+min(m.random.IntN(3), 1)]
			allowed = append(allowed, core.Allowance{Audience: audience, Scope: scope})
		}
	}
	return allowed
}

func (m *model) somePermission() permission {
	audience := pick(m, append([]string{"front", spare}, modelAudiences...))
	return permission{audience, pick(m, []string{"read", "read", "write"})}
}

// pickFrom mostly returns one of a set.
func (m *model) pickFrom(set permissions) permission {
	wanted := m.somePermission()
	for range 3 {
		if !set[wanted] {
			wanted = m.somePermission()
		}
	}
	return wanted
}

func (m *model) addResource(name string, exchange ...string) {
	allowed := testnode.Allow(exchange...)
	resource := edgeauth.Resource{Audience: name, Exchange: allowed}
	config := m.Config(kit.Must(m.Admin().AddResource(m.t.Context(), resource)).Credentials)
	m.resources[name] = &modelParty{name: name, config: config, allowed: permissionsOf(allowed), isResource: true}
}

// addClient adds one that is named after the format of its tokens.
func (m *model) addClient(name string) *modelParty {
	allowed := m.somePermissions(modelAudiences)
	config := m.App(edgeauth.Client{
		ID:     name,
		Format: core.Format(name),
		Allow:  allowed,
		Grants: slices.Clone(modelGrants),
	})
	return &modelParty{name: name, config: config, allowed: permissionsOf(allowed), refreshes: true}
}

func (m *model) addUser(name string) *modelParty {
	allowed := m.somePermissions(modelAudiences)
	kit.Check(m.Admin().AddUser(m.t.Context(), edgeauth.User{Name: name, Allow: allowed}, testnode.Password))
	return &modelParty{name: name, allowed: permissionsOf(allowed), isUser: true}
}

// requestToken asks for token, and adds it to the model if it is granted.
func (m *model) requestToken(what string, granted bool, form url.Values, token *modelToken) *testnode.Response {
	m.t.Helper()
	form = kit.With(form, "audience", token.audience, "scope", token.scope)
	response := m.Post("/token", token.client.config, form, m.holder)
	if !m.expect(what, granted && !token.client.removed, response) {
		return nil
	}
	if response.Member("scope") != token.scope {
		m.t.Fatalf("asked for %v, got %s", token.permission, response.Body)
	}
	token.value = response.Member("access_token")
	if token.client.name != string(core.Reference) {
		token.key = signingKey(m.Node)
	}
	token.expires = cmp.Or(token.expires, m.Clock.Now().Add(time.Hour))
	m.tokens = append(m.tokens, token)
	return response
}

func (m *model) getOwnToken() {
	owner := pick(m, m.clients)
	token := &modelToken{permission: m.pickFrom(owner.allowed), client: owner, subject: owner}
	m.requestToken("own token", owner.allowed[token.permission], forItself, token)
}

func (m *model) redeemAssertion() {
	expires := m.Clock.Now().Add(20 * time.Minute)
	claims := kit.Claims{
		"iss": modelIssuer,
		"sub": "grace",
		"aud": m.At.Issuer,
		"exp": expires.Unix(),
		"jti": secret.Text(9),
	}
	token := &modelToken{
		permission: m.pickFrom(m.outside.allowed),
		client:     pick(m, m.clients),
		subject:    m.outside,
		expires:    expires.Add(5 * time.Minute),
	}
	granted := !m.outside.removed && m.outside.allowed[token.permission] && token.client.allowed[token.permission]
	form := kit.With(nil, "grant_type", string(core.JWTBearer), "assertion", kit.SignJWT(m.outsideKey, "", claims))
	m.requestToken("assertion", granted, form, token)
}

func (m *model) openPage() {
	grant := &modelGrant{client: pick(m, m.clients), user: pick(m, m.users)}
	audience := pick(m, []string{"", "front"})
	grant.shown = grant.client.allowed.and(grant.user.allowed)
	if audience != "" {
		maps.DeleteFunc(grant.shown, func(one permission, _ bool) bool { return one.audience != audience })
	}
	if len(grant.shown) == 0 {
		return
	}
	grant.onward = m.onwardFrom(grant.shown, grant.user)
	grant.lasting = grant.client.refreshes
	signInPage := m.browser.Visit("/authorize", testnode.Ask(grant.client.config, "audience", audience))
	grant.page = m.browser.SignIn(signInPage, grant.user.name)
	grant.opened = m.Clock.Now()
	if strings.Contains(grant.page.Want(200).Body, "keep this access") != grant.lasting {
		m.t.Fatalf("got %s for %+v", grant.page.Body, grant.client)
	}
	m.grants = append(m.grants, grant)
}

func (m *model) allowAndRedeem() {
	index := slices.IndexFunc(m.grants, func(grant *modelGrant) bool { return grant.page != nil })
	if index < 0 {
		return
	}
	grant := m.grants[index]
	decided := m.browser.Submit(grant.page, "decision", "allow")
	grant.page = nil
	isOpen := !grant.ended && !grant.client.removed && m.Clock.Now().Sub(grant.opened) < core.TimeToDecide
	if !m.expect("decision", isOpen, decided) {
		return
	}
	issued := m.useGrant("code", grant, testnode.Redeem(decided.Returned().Get("code")))
	if issued != nil && (grant.current != "") != (grant.lasting && grant.client.refreshes) {
		m.t.Fatalf("got %s for %+v", issued.Body, grant)
	}
}

func (m *model) useGrant(what string, grant *modelGrant, form url.Values) *testnode.Response {
	token := &modelToken{permission: m.pickFrom(grant.shown), client: grant.client, subject: grant.user, grant: grant}
	granted := !grant.ended && grant.shown[token.permission] && (what == "code" || grant.client.refreshes)
	issued := m.requestToken(what, granted, form, token)
	if issued != nil {
		grant.replaced = grant.current
		grant.current = issued.Member("refresh_token")
	}
	return issued
}

// pickGrant returns nil if no grant has had a refresh token.
func (m *model) pickGrant() *modelGrant {
	lasting := slices.DeleteFunc(slices.Clone(m.grants), func(grant *modelGrant) bool { return grant.current == "" })
	if len(lasting) == 0 {
		return nil
	}
	return pickRecent(m, lasting)
}

func (m *model) refresh() {
	if grant := m.pickGrant(); grant != nil {
		m.useGrant("refresh", grant, refreshWith(grant.current))
	}
}

func (m *model) reuseRefreshToken() {
	grant := m.pickGrant()
	if grant == nil || grant.replaced == "" || !grant.client.refreshes || grant.client.removed {
		return
	}
	m.expect("reuse", false, m.Post("/token", grant.client.config, refreshWith(grant.replaced), m.holder))
	grant.ended = true
}

func (m *model) exchange() { m.exchangeAs("exchange", pick(m, m.clients), nil) }

func (m *model) delegate() { m.exchangeAs("delegation", pick(m, m.clients), pickRecent(m, m.tokens)) }

func (m *model) passOn() {
	m.exchangeAs("passing on", m.resources[pick(m, []string{"front", "front", "back", spare})], nil)
}

func (m *model) exchangeAs(what string, exchanger *modelParty, actor *modelToken) {
	const tokenType = "urn:ietf:params:oauth:token-type:access_token"
	subject := pickRecent(m, m.tokens)
	audience := m.pickFrom(exchanger.allowed).audience
	scope := cmp.Or(pick(m, []string{"", "", "", "write"}), subject.scope)
	token := &modelToken{
		permission: permission{audience, scope},
		client:     exchanger,
		subject:    subject.subject,
		grant:      subject.grant,
		sources:    []*modelToken{subject},
		actors:     subject.actors,
		expires:    subject.expires,
	}
	granted := m.mayExchange(exchanger, subject, token.permission)
	form := kit.With(nil, "grant_type", string(core.TokenExchange),
		"subject_token", subject.value, "subject_token_type", tokenType)
	if actor != nil {
		form = kit.With(form, "actor_token", actor.value, "actor_token_type", tokenType)
		granted = granted && m.mayAct(actor) && subject.actors < core.MaxActors
		token.sources = append(token.sources, actor)
		token.actors++
		token.expires = slices.MinFunc([]time.Time{subject.expires, actor.expires}, time.Time.Compare)
	}
	m.requestToken(what, granted, form, token)
}

func (m *model) enrol() {
	allowed := m.somePermissions(append([]string{spare}, modelAudiences...))
	made := kit.Must(m.Admin().Enrol(m.t.Context(), edgeauth.Enrolment{Allow: allowed, Uses: 2}))
	enrolment := &modelEnrolment{token: made.Token, allowed: permissionsOf(allowed), uses: made.Uses}
	m.enrolments = append(m.enrolments, enrolment)
}

// sendMetadata asks for every scope.
func (m *model) sendMetadata(method, target, token string, of *modelParty) *testnode.Response {
	metadata := kit.Claims{
		"client_id":     of.name,
		"redirect_uris": []string{testnode.Callback},
		"grant_types":   modelGrants,
	}
	if of.refreshes {
		metadata["grant_types"] = append(slices.Clone(modelGrants), core.RefreshToken)
	}
	request := testnode.Bearer(m.Request(method, target, string(kit.Must(json.Marshal(metadata)))), token)
	request.Header.Set("Content-Type", "application/json")
	return m.Send(request)
}

func (m *model) manageRegistration(method string, of *modelParty) *testnode.Response {
	return m.sendMetadata(method, "/register/"+of.name, of.registration.Member("registration_access_token"), of)
}

func (m *model) register() {
	enrolment := pick(m, m.enrolments)
	added := &modelParty{allowed: maps.Clone(enrolment.allowed)}
	added.registration = m.sendMetadata("POST", "/register", enrolment.token, added)
	if !m.expect("registration", enrolment.uses > 0, added.registration) {
		return
	}
	enrolment.uses--
	added.name = added.registration.Member("client_id")
	added.config = client.Config{ClientID: added.name, ClientSecret: added.registration.Member("client_secret")}
	m.clients = append(m.clients, added)
}

func (m *model) updateRegistration() {
	for _, updated := range m.clients {
		if updated.registration != nil {
			updated.refreshes = !updated.refreshes
			m.manageRegistration("PUT", updated).Want(200)
		}
	}
}

func (m *model) revokeToken() {
	token := pickRecent(m, m.tokens)
	if !m.isValid(token) {
		return
	}
	if m.random.IntN(2) == 0 {
		kit.Must(m.Admin().RevokeToken(m.t.Context(), []byte(token.value)))
	} else {
		m.Post("/revoke", token.client.config, kit.With(nil, "token", token.value), nil).Want(200)
	}
	token.revoked = true
}

func (m *model) removeClient() { m.remove(pick(m, m.clients)) }

// remove gives the name of an operator's client to a new one.
func (m *model) remove(removed *modelParty) {
	if removed.registration != nil && m.random.IntN(2) == 0 {
		m.manageRegistration("DELETE", removed).Want(204)
	} else {
		kit.Check(m.Admin().RemoveClient(m.t.Context(), removed.name))
	}
	removed.removed = true
	m.clients = slices.DeleteFunc(m.clients, func(party *modelParty) bool { return party == removed })
	if removed.registration == nil {
		m.clients = append(m.clients, m.addClient(removed.name))
	}
}

func (m *model) signOutOrRemoveUser() {
	index := m.random.IntN(len(m.users))
	user := m.users[index]
	if m.random.IntN(2) == 0 {
		kit.Check(m.Admin().SignOut(m.t.Context(), user.name))
	} else {
		kit.Check(m.Admin().RemoveUser(m.t.Context(), user.name))
		m.users[index] = m.addUser(user.name)
	}
	for _, grant := range m.grants {
		grant.ended = grant.ended || grant.user == user
	}
}

// toggleTrust leaves the issuer's tokens valid, as the manual says.
func (m *model) toggleTrust() {
	if !m.outside.removed {
		kit.Check(m.Admin().RemoveTrustedIssuer(m.t.Context(), modelIssuer))
		m.outside.removed = true
		return
	}
	allowed := m.somePermissions(modelAudiences)
	keys := []json.RawMessage{kit.JWK(m.outsideKey)}
	trusted := edgeauth.TrustedIssuer{Issuer: modelIssuer, Allow: allowed, Keys: keys}
	kit.Check(m.Admin().AddTrustedIssuer(m.t.Context(), trusted))
	m.outside = &modelParty{name: modelIssuer, allowed: permissionsOf(allowed), isOutside: true}
}

// replaceSpareResource removes the resource, after the clients that are allowed it, and adds another of its name.
func (m *model) replaceSpareResource() {
	for _, party := range slices.Clone(m.clients) {
		if party.allowed[permission{spare, "read"}] {
			kit.WantError(m.t, m.Admin().RemoveResource(m.t.Context(), spare), "still allowed")
			m.remove(party)
		}
	}
	kit.Check(m.Admin().RemoveResource(m.t.Context(), spare))
	m.resources[spare].removed = true
	for _, enrolment := range m.enrolments {
		maps.DeleteFunc(enrolment.allowed, func(one permission, _ bool) bool { return one.audience == spare })
	}
	m.addResource(spare, "back=read")
}

func (m *model) changeKeys() {
	token := pickRecent(m, m.tokens)
	if token.key == "" || !m.isValid(token) || m.random.IntN(2) == 0 {
		kit.Must(m.Admin().RotateKeys(m.t.Context(), edgeauth.Rotation{}))
		return
	}
	kit.Must(m.Admin().RevokeKey(m.t.Context(), token.key))
	m.revokedKeys[token.key] = true
}
