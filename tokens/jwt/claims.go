package jwt

import (
	"errors"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/strictjson"
	"github.com/edgeauth/edgeauth/tokens/internal/codec"
)

// claimFields are the claims of an access token or an introspection response. Those that most tokens have are found
// in one pass, which is faster than a search for each.
type claimFields struct {
	issuer, subject, clientID, audience, id strictjson.Value
	issuedAt, notBefore, expires            strictjson.Value
	scope, confirmation                     strictjson.Value
	// fields has the other claims, and the first error.
	fields
}

// sort puts each member in its place.
func (c *claimFields) sort(object strictjson.Object) {
	for _, member := range object {
		switch member.Name {
		case "iss":
			c.issuer = member.Value
		case "sub":
			c.subject = member.Value
		case "client_id":
			c.clientID = member.Value
		case "aud":
			c.audience = member.Value
		case "jti":
			c.id = member.Value
		case "iat":
			c.issuedAt = member.Value
		case "nbf":
			c.notBefore = member.Value
		case "exp":
			c.expires = member.Value
		case "scope":
			c.scope = member.Value
		case "cnf":
			c.confirmation = member.Value
		default:
			c.object = append(c.object, member)
		}
	}
}

// requireThoseOfAccessToken follows RFC 9068 §2.2.
func (c *claimFields) requireThoseOfAccessToken() {
	c.requireValue("iss", c.issuer)
	c.requireValue("exp", c.expires)
	c.requireValue("aud", c.audience)
	c.requireValue("sub", c.subject)
	c.requireValue("client_id", c.clientID)
	c.requireValue("iat", c.issuedAt)
	c.requireValue("jti", c.id)
}

// read fills in claims. It leaves out cnf, since decrypting that may need keys.
func (c *claimFields) read(claims *core.Claims) {
	scope, err := core.ParseScope(c.asScopeText("scope", c.scope))
	c.fail(err)
	claims.Scope = scope
	if c.has("exi") {
		claims.Lifetime = c.lifetime()
		claims.FamilyID = c.text("fam")
	}
	if c.has("cnonce") {
		claims.ClientNonce = c.bytes("cnonce")
	}
	claims.Provenance = c.provenance()
	claims.Issuer = c.asText("iss", c.issuer)
	claims.Subject = c.asText("sub", c.subject)
	claims.ClientID = c.asText("client_id", c.clientID)
	claims.Audience = c.asTexts("aud", c.audience)
	claims.ID = c.asText("jti", c.id)
	claims.IssuedAt = c.asDate("iat", c.issuedAt)
	claims.NotBefore = c.asDate("nbf", c.notBefore)
	claims.Expires = c.asDate("exp", c.expires)
	claims.Sources = c.sources()
	c.checkObject("cnf", c.confirmation)
}

// lifetime reads exi (RFC 9200 §5.10.3).
func (f *fields) lifetime() time.Duration {
	seconds, isNumber := f.object.Get("exi").Number()
	if !isNumber {
		f.fail(errors.New("exi must be a number"))
		return 0
	}
	lifetime, err := codec.Lifetime(seconds)
	f.fail(err)
	return lifetime
}
