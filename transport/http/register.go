package http

import (
	"cmp"
	"net/http"
	"path"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/strictjson"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

const (
	registrationPath = "/register"
	// maxRegistrationBytes is low, since all of it may be stored.
	maxRegistrationBytes = 16 << 10
)

// A bearerHandler serves a request with its initial or registration access token, which may be empty.
type bearerHandler func(w http.ResponseWriter, r *http.Request, token string) error

// withBearer reads the token for serve, and refuses as a protected resource does (RFC 7591 §3.2.2, RFC 7592 §2).
func (e *endpoints) withBearer(serve bearerHandler) func(http.ResponseWriter, *http.Request) error {
	return func(w http.ResponseWriter, r *http.Request) error {
		if err := serveWithBearer(w, r, serve); err != nil {
			e.refuseRegistration(w, r, core.AsError(err))
		}
		return nil
	}
}

func serveWithBearer(w http.ResponseWriter, r *http.Request, serve bearerHandler) error {
	scheme, token, err := authorization(r)
	if err != nil {
		return err
	}
	if scheme != "" && scheme != "bearer" {
		return core.Refuse(core.InvalidToken, "this endpoint takes its token as Bearer")
	}
	return serve(w, r, token)
}

func (e *endpoints) refuseRegistration(w http.ResponseWriter, r *http.Request, refusal *core.Error) {
	status := http.StatusBadRequest
	switch refusal.Code {
	case core.AccessDenied:
		status = http.StatusForbidden
	case core.InvalidToken:
		status = http.StatusUnauthorized
		challenge := `Bearer realm="edgeauth"`
		if refusal.Reason != core.NoToken {
			challenge += ", " + strings.Join(errorParameters(refusal, nil), ", ")
		}
		w.Header().Set("WWW-Authenticate", challenge)
		refusal.Reason = "" // so that the body has an error code even if there was no token
	}
	e.Guard.refuse(w, r, status, refusal)
}

// serveRegistration follows RFC 7591 §3.
func (e *endpoints) serveRegistration(w http.ResponseWriter, r *http.Request, token string) error {
	members, err := e.readMembers(w, r)
	if err != nil {
		return err
	}
	request, err := readRegistration(members, "", token)
	if err != nil {
		return err
	}
	request.Origin = e.Guard.location.originOf(r)
	added, err := e.Registrar.Register(r.Context(), request)
	if err != nil {
		return err
	}
	return e.writeClient(w, http.StatusCreated, added)
}

// serveConfiguration follows RFC 7592 §2.
func (e *endpoints) serveConfiguration(w http.ResponseWriter, r *http.Request, token string) error {
	id := path.Base(r.URL.Path)
	if r.Method == http.MethodDelete {
		if err := e.Registrar.DeleteRegistration(r.Context(), id, token); err != nil {
			return err
		}
		w.Header().Set("Cache-Control", "no-store")
		w.WriteHeader(http.StatusNoContent)
		return nil
	}
	client, err := e.Registrar.ReadRegistration(r.Context(), id, token)
	if err != nil {
		return err
	}
	if r.Method != http.MethodPut {
		return e.writeClient(w, http.StatusOK, &core.NewClient{Client: client, Token: token})
	}
	updated, err := e.update(w, r, client, token)
	if err != nil {
		return err
	}
	return e.writeClient(w, http.StatusOK, updated)
}

func (e *endpoints) update(
	w http.ResponseWriter, r *http.Request, client *core.Client, token string,
) (*core.NewClient, error) {
	members, err := e.readMembers(w, r)
	if err != nil {
		return nil, err
	}
	if id, _ := members.Get("client_id").Text(); id != client.ID { // §2.2
		return nil, core.Refuse(core.InvalidClientMetadata, "client_id must be the client's own")
	}
	request, err := readRegistration(members, client.Registration.Statement, token)
	if err != nil {
		return nil, err
	}
	request.Wanted.ID = client.ID
	return e.Registrar.UpdateRegistration(r.Context(), request)
}

func (e *endpoints) readMembers(w http.ResponseWriter, r *http.Request) (strictjson.Object, error) {
	if mediaTypeOf(r) != "application/json" {
		return nil, core.Refuse(core.InvalidRequest, "the Content-Type must be application/json")
	}
	body, err := readBody(w, r, min(e.MaxBodyBytes, maxRegistrationBytes))
	if err != nil {
		return nil, err
	}
	members, err := strictjson.Parse(string(body))
	if err != nil {
		return nil, core.Refuse(core.InvalidClientMetadata, "the body: %v", err)
	}
	return members, nil
}

// readRegistration reads a client's metadata, in which the claims of a software statement take precedence
// (RFC 7591 §3.1.1). An update that leaves out its statement keeps the earlier one, and so cannot escape it.
func readRegistration(members strictjson.Object, earlierStatement, token string) (*core.RegistrationRequest, error) {
	read := metadataReader{members: members}
	request := &core.RegistrationRequest{Token: token, Secret: read.text("client_secret")}
	statement := cmp.Or(read.text("software_statement"), earlierStatement)
	if statement != "" {
		signed, payload, err := jwt.ReadSigned(statement, nil)
		if err != nil {
			return nil, core.Refuse(core.InvalidStatement, "the software statement is malformed: %v", err)
		}
		claims, _ := strictjson.Parse(string(payload)) // ReadSigned has parsed it before
		request.Statement = signed
		read.members = mergeStatement(members, claims)
	}
	if err := read.into(request); err != nil {
		return nil, err
	}
	request.Wanted.Registration.Statement = statement
	return request, nil
}

// topicOf gives one name to the members that say the same thing: a text in all its languages, and jwks and jwks_uri.
func topicOf(member strictjson.Member) string {
	name, _, _ := strings.Cut(member.Name, "#")
	return strings.Replace(name, "jwks_uri", "jwks", 1)
}

// mergeStatement replaces each member by the statement's claims on the same topic. The scope is the exception:
// a statement's scope is an upper limit, which the issuer applies.
func mergeStatement(members, claims strictjson.Object) strictjson.Object {
	isScope := func(member strictjson.Member) bool { return member.Name == "scope" }
	replaced := map[string]bool{}
	for _, claim := range claims {
		replaced[topicOf(claim)] = !isScope(claim)
	}
	isReplaced := func(member strictjson.Member) bool { return replaced[topicOf(member)] }
	kept := slices.DeleteFunc(slices.Clone(members), isReplaced)
	return append(kept, slices.DeleteFunc(claims, isScope)...)
}
