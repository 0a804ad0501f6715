package jwt

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/strictjson"
)

// provenanceClaims follow RFC 8693 §4.1 and §4.4.
type provenanceClaims struct {
	SubjectIssuer string      `json:"idp,omitempty"`
	Actor         *actorClaim `json:"act,omitempty"`
	MayAct        core.Actor  `json:"may_act,omitzero"`
	Sources       string      `json:"src,omitempty"`
}

type actorClaim struct {
	core.Actor
	Prior *actorClaim `json:"act,omitempty"`
}

func newProvenanceClaims(from *core.Claims) provenanceClaims {
	claims := provenanceClaims{
		SubjectIssuer: from.SubjectIssuer,
		MayAct:        from.MayAct,
		Sources:       strings.Join(from.Sources, " "),
	}
	for _, actor := range slices.Backward(from.Actors) {
		claims.Actor = &actorClaim{actor, claims.Actor}
	}
	return claims
}

// sources ignores a claim that is not text, since other issuers may mean something else by it.
func (f *fields) sources() []string {
	text, _ := f.object.Get("src").Text()
	if text == "" {
		return nil
	}
	return strings.Fields(text)
}

func (f *fields) provenance() (provenance core.Provenance) {
	provenance.SubjectIssuer, _ = f.object.Get("idp").Text() // other issuers may mean something else by it
	if f.has("may_act") {
		provenance.MayAct, _ = f.actor(f.object, "may_act")
	}
	for outer := f.object; outer.Get("act").Present(); {
		var actor core.Actor
		actor, outer = f.actor(outer, "act")
		provenance.Actors = append(provenance.Actors, actor)
	}
	if len(provenance.Actors) > core.MaxActors {
		f.fail(fmt.Errorf("act has more than %d actors", core.MaxActors))
	}
	return provenance
}

// actor reads act or may_act from outer, and also returns its object. An actor without a name is an error, because
// dropping it would hide who is acting.
func (f *fields) actor(outer strictjson.Object, name string) (core.Actor, strictjson.Object) {
	inner := fields{object: (&fields{object: outer}).nested(name)}
	actor := core.Actor{Subject: cmp.Or(inner.text("sub"), inner.text("client_id")), Issuer: inner.text("iss")}
	if inner.err != nil || actor.Subject == "" {
		f.fail(fmt.Errorf("%s must be an object with sub or client_id", name))
	}
	return actor, inner.object
}
