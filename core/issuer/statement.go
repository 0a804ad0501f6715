package issuer

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/core"
)

// This file has the policy for software statements (RFC 7591 §2.3). Every copy of some software
// has the same statement, so it is no secret: what it leaves open, anybody can choose.

const statementType = "software-statement+jwt"

// A statement is a software statement whose signature has been verified.
type statement struct {
	*core.Assertion
	issuer *core.TrustedIssuer
	// allowed is the most that its software may have.
	allowed []core.Allowance
}

// checkStatement verifies the statement of a request, and has the client authenticate with the keys
// that it names. The dates of one that the client has registered with before are not checked again.
func (i *Issuer) checkStatement(
	ctx context.Context, request *core.RegistrationRequest, isNew bool,
) (*statement, error) {
	const code = core.InvalidStatement
	trusted, claims, err := i.openTrusted(ctx, request.Statement, core.ForStatements, core.UnapprovedStatement, code)
	if err != nil {
		return nil, err
	}
	names := slices.Concat(i.ownNames(), []string{i.endpoint("/register")}, trusted.Aliases)
	switch {
	case !hasType(claims, statementType):
		return nil, core.Refuse(code, "a JWT of typ %.40q is not a software statement", claims.Type)
	case !isSoftwareStatement(claims):
		const hint = "a statement needs software_id, the typ %s, or client metadata and no sub"
		return nil, core.Refuse(code, hint, statementType)
	case len(claims.Audiences) > 0 && !isAddressedTo(claims, names):
		return nil, core.Refuse(code, "the statement's aud, if it has one, must be %s", i.config.URL)
	}
	if isNew {
		if err := i.checkDates("statement", claims.NotBefore, claims.Expires, code); err != nil {
			return nil, err
		}
	}
	subject := claims.Subject
	if subject == "" && hasClaim(claims, "software_id") {
		subject = request.Wanted.Registration.SoftwareID // in which the statement's has taken precedence
	}
	if !trusted.Admits(subject) {
		return nil, errSubjectNotTrusted(core.UnapprovedStatement, subject)
	}
	checked := &statement{Assertion: claims, issuer: trusted, allowed: trusted.Allowed}
	if claims.Scope != nil {
		checked.allowed = core.Within(trusted.Allowed, claims.Scope)
	}
	return checked, checked.bindAuthentication(request.Wanted)
}

// isSoftwareStatement tells a statement from the other JWTs of its issuer. Some issuers put
// client_name into their users' tokens, so client metadata counts only in a JWT that is not about a user.
func isSoftwareStatement(claims *core.Assertion) bool {
	if claims.Type == statementType || hasClaim(claims, "software_id") {
		return true
	}
	isAboutUser := claims.Subject != "" && claims.Subject != claims.Issuer
	metadata := []string{"client_name", "client_uri", "redirect_uris", "grant_types", "jwks", "jwks_uri"}
	return !isAboutUser && slices.ContainsFunc(claims.ClaimNames, func(name string) bool {
		name, _, _ = strings.Cut(name, "#") // its language
		return slices.Contains(metadata, name)
	})
}

func hasClaim(claims *core.Assertion, names ...string) bool {
	return slices.ContainsFunc(claims.ClaimNames, func(name string) bool { return slices.Contains(names, name) })
}

// bindAuthentication makes a client prove the keys or the certificate that its statement names.
// Otherwise anybody with a copy could register under the software's name, and get a secret.
func (s *statement) bindAuthentication(client *core.Client) error {
	if client.Auth != "" && hasClaim(s.Assertion, "token_endpoint_auth_method") {
		return nil // the statement's own choice
	}
	var methods []core.AuthMethod
	if hasClaim(s.Assertion, "jwks", "jwks_uri") {
		methods = []core.AuthMethod{core.PrivateKeyJWT, core.SelfSignedTLSClientAuth, core.SAMLAuth}
	}
	namesCertificate := hasClaim(s.Assertion, "tls_client_auth_subject_dn", "tls_client_auth_san_dns",
		"tls_client_auth_san_uri", "tls_client_auth_san_ip", "tls_client_auth_san_email")
	if namesCertificate {
		methods = append(methods, core.TLSClientAuth)
	}
	if len(methods) == 0 {
		return nil
	}
	client.Auth = cmp.Or(client.Auth, methods[0])
	if !slices.Contains(methods, client.Auth) {
		const hint = "the software statement names the client's keys, so it must authenticate with them, as by %s"
		return badMetadata(hint, methods[0])
	}
	return nil
}

// checkGrants refuses a grant that the statement does not cover, unless it is among those that the
// client has been given otherwise. If the operator has listed grants for the issuer, that list decides.
// Otherwise the statement's grant_types do, whose default is authorization_code (§2).
func (s *statement) checkGrants(wanted, given []core.GrantType) error {
	if len(s.issuer.Grants) == 0 && hasClaim(s.Assertion, "grant_types") {
		return nil // they have taken precedence in wanted
	}
	covered := slices.Concat([]core.GrantType{core.AuthorizationCode}, s.issuer.Grants, given)
	for _, grant := range wanted {
		if !slices.Contains(covered, grant) {
			const hint = "the software statement does not cover the grant %.60q; " +
				"the operator can allow it for the issuer"
			return badMetadata(hint, grant)
		}
	}
	return nil
}
