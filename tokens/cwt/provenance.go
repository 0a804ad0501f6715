package cwt

import (
	"fmt"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
)

// provenanceClaims have no registered numbers, so they have the same names as in a JWT (RFC 8693 §4).
type provenanceClaims struct {
	SubjectIssuer string      `cbor:"idp,omitempty"`
	Actor         *actorClaim `cbor:"act,omitempty"`
	MayAct        *actorClaim `cbor:"may_act,omitempty"`
	Sources       string      `cbor:"src,omitempty"`
}

type actorClaim struct {
	Issuer  string      `cbor:"1,keyasint,omitempty"`
	Subject string      `cbor:"2,keyasint"`
	Prior   *actorClaim `cbor:"act,omitempty"`
}

func newProvenanceClaims(from *core.Claims) provenanceClaims {
	claims := provenanceClaims{SubjectIssuer: from.SubjectIssuer, Sources: strings.Join(from.Sources, " ")}
	if from.MayAct != (core.Actor{}) {
		claims.MayAct = &actorClaim{Issuer: from.MayAct.Issuer, Subject: from.MayAct.Subject}
	}
	for _, actor := range slices.Backward(from.Actors) {
		claims.Actor = &actorClaim{actor.Issuer, actor.Subject, claims.Actor}
	}
	return claims
}

// readSources ignores a claim that is not text, since other issuers may mean something else by it.
func readSources(value strictcbor.Value) []string {
	text, _ := value.Text()
	if text == "" {
		return nil
	}
	return strings.Fields(text)
}

func readProvenance(read *strictcbor.Reader, fields *claimFields) (provenance core.Provenance) {
	provenance.SubjectIssuer = read.Text("idp", fields.SubjectIssuer)
	if fields.MayAct.Present() {
		provenance.MayAct, _ = readActor(read, "may_act", fields.MayAct)
	}
	for next := fields.Actor; next.Present(); {
		var actor core.Actor
		actor, next = readActor(read, "act", next)
		provenance.Actors = append(provenance.Actors, actor)
	}
	if len(provenance.Actors) > core.MaxActors {
		read.Fail(fmt.Errorf("act has more than %d actors", core.MaxActors))
	}
	return provenance
}

// readActor returns an actor, and the act claim within it, which names the prior actor.
func readActor(read *strictcbor.Reader, name string, value strictcbor.Value) (core.Actor, strictcbor.Value) {
	fields, err := strictcbor.Map[claimFields](value)
	actor := core.Actor{Subject: read.Text(name, fields.Subject), Issuer: read.Text(name, fields.Issuer)}
	if err != nil || actor.Subject == "" {
		read.Fail(fmt.Errorf("%s must be a map with sub", name))
	}
	return actor, fields.Actor
}
