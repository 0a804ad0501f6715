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

// withBearer refuses as a protected resource does (RFC 7591 §3.2.2, RFC 7592 §2).
func (e *endpoints) withBearer(serve func(w http.ResponseWriter, r *http.Request, token string) error) func(http.ResponseWriter, *http.Request) error {
	return func(w http.ResponseWriter, r *http.Request) error {
		scheme, token, err := authorization(r)
		if err == nil && scheme != "" && scheme != "bearer" {
			err = core.Refuse(core.InvalidToken, "this endpoint takes its token as Bearer")
		}
		if err == nil {
			err = serve(w, r, token)
		}
		if err == nil {
			return nil
		}
		refusal, status := core.AsError(err), http.StatusBadRequest
		switch challenge := `Bearer realm="edgeauth"`; refusal.Code {
		case core.AccessDenied:
			status = http.StatusForbidden
		case core.InvalidToken:
			if status = http.StatusUnauthorized; refusal.Reason != core.NoToken {
				challenge += ", " + strings.Join(errorParameters(refusal, nil), ", ")
			}
			w.Header().Set("WWW-Authenticate", challenge)
			refusal.Reason = "" // so that the body has an error
		}
		e.Guard.refuse(w, r, status, refusal)
		return nil
	}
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
		err := e.Registrar.DeleteRegistration(r.Context(), id, token)
		if err == nil {
			w.Header().Set("Cache-Control", "no-store")
			w.WriteHeader(http.StatusNoContent)
		}
		return err
	}
	client, err := e.Registrar.ReadRegistration(r.Context(), id, token)
	current := &core.NewClient{Client: client, Token: token}
	if err == nil && r.Method == http.MethodPut {
		current, err = e.update(w, r, client, token)
	}
	if err != nil {
		return err
	}
	return e.writeClient(w, http.StatusOK, current)
}

func (e *endpoints) update(w http.ResponseWriter, r *http.Request, client *core.Client, token string) (*core.NewClient, error) {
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

// readRegistration lets a statement's members take precedence (RFC 7591 §3.1.1). An update cannot shed the earlier one by leaving it out.
func readRegistration(members strictjson.Object, earlierStatement, token string) (*core.RegistrationRequest, error) {
	read := metadataReader{members: members}
	request := &core.RegistrationRequest{Token: token, Secret: read.text("client_secret")}
	statement := cmp.Or(read.text("software_statement"), earlierStatement)
	if statement != "" {
		sealed, payload, err := jwt.ReadSigned(statement, nil)
		claims, _ := strictjson.Parse(string(payload))
		if err != nil {
			return nil, core.Refuse(core.InvalidStatement, "the software statement is malformed: %v", err)
		}
		request.Statement, read.members = sealed, overridden(members, claims)
	}
	err := read.into(request)
	request.Wanted.Registration.Statement = statement
	return request, err
}

// subjectOf returns a member's name without its language.
func subjectOf(member strictjson.Member) string {
	name, _, _ := strings.Cut(member.Name, "#")
	return name
}

// overridden also drops a text in other languages than the statement's, and keys beside its own.
func overridden(members, claims strictjson.Object) strictjson.Object {
	topic := func(member strictjson.Member) string {
		return strings.Replace(subjectOf(member), "jwks_uri", "jwks", 1)
	}
	settled := map[string]bool{}
	for _, claim := range claims {
		settled[topic(claim)] = claim.Name != "scope" // a statement's scope is a cap, which the issuer applies
	}
	kept := slices.DeleteFunc(slices.Clone(members), func(member strictjson.Member) bool { return settled[topic(member)] })
	return append(kept, slices.DeleteFunc(claims, func(claim strictjson.Member) bool { return claim.Name == "scope" })...)
}
