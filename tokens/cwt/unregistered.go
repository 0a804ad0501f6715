package cwt

import (
	"fmt"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
)

// namedClaims have no registered numbers, so they have the same names as in a JWT (RFC 8693 §4).
type namedClaims struct {
	FamilyID      string      `cbor:"fam,omitempty"`
	ClientID      string      `cbor:"client_id,omitempty"`
	SubjectIssuer string      `cbor:"idp,omitempty"`
	Actor         *actorClaim `cbor:"act,omitempty"`
	MayAct        *actorClaim `cbor:"may_act,omitempty"`
	Sources       string      `cbor:"src,omitempty"`
}

// numberedClaims are namedClaims for a server that takes only integer keys. The numbers are for private use
// (RFC 8392 §9.1.1), and far from the first of that range, which other issuers are likely to have taken.
type numberedClaims struct {
	FamilyID      string      `cbor:"-91701,keyasint,omitempty"`
	ClientID      string      `cbor:"-91702,keyasint,omitempty"`
	SubjectIssuer string      `cbor:"-91703,keyasint,omitempty"`
	Actor         *actorClaim `cbor:"-91704,keyasint,omitempty"`
	MayAct        *actorClaim `cbor:"-91705,keyasint,omitempty"`
	Sources       string      `cbor:"-91706,keyasint,omitempty"`
}

type actorClaim struct {
	Issuer        string      `cbor:"1,keyasint,omitempty"`
	Subject       string      `cbor:"2,keyasint"`
	Prior         *actorClaim `cbor:"act,omitempty"`
	NumberedPrior *actorClaim `cbor:"-91704,keyasint,omitempty"`
}

// newNamedClaims sets the claims that a token and its introspection have in common.
func newNamedClaims(from *core.Claims, integerKeys bool) namedClaims {
	claims := namedClaims{SubjectIssuer: from.SubjectIssuer, Sources: strings.Join(from.Sources, " ")}
	if from.MayAct != (core.Actor{}) {
		claims.MayAct = &actorClaim{Issuer: from.MayAct.Issuer, Subject: from.MayAct.Subject}
	}
	for _, actor := range slices.Backward(from.Actors) {
		prior := claims.Actor
		claims.Actor = &actorClaim{Issuer: actor.Issuer, Subject: actor.Subject}
		if integerKeys {
			claims.Actor.NumberedPrior = prior
		} else {
			claims.Actor.Prior = prior
		}
	}
	return claims
}

// mergeNumbered puts each claim that came under its number into the field of its name.
func (f *claimFields) mergeNumbered(read *strictcbor.Reader) {
	merge := func(name string, named *strictcbor.Value, numbered strictcbor.Value) {
		if !numbered.Present() {
			return
		}
		if named.Present() {
			read.Fail(fmt.Errorf("%s is there both by name and by number", name))
		}
		*named = numbered
	}
	merge("fam", &f.FamilyID, f.NumberedFamilyID)
	merge("client_id", &f.ClientID, f.NumberedClientID)
	merge("idp", &f.SubjectIssuer, f.NumberedSubjectIssuer)
	merge("act", &f.Actor, f.NumberedActor)
	merge("may_act", &f.MayAct, f.NumberedMayAct)
	merge("src", &f.Sources, f.NumberedSources)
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
	fields.mergeNumbered(read)
	actor := core.Actor{Subject: read.Text(name, fields.Subject), Issuer: read.Text(name, fields.Issuer)}
	if err != nil || actor.Subject == "" {
		read.Fail(fmt.Errorf("%s must be a map with sub", name))
	}
	return actor, fields.Actor
}
