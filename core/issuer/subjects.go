package issuer

import (
	"context"
	"errors"
	"strings"

	"github.com/edgeauth/edgeauth/core"
)

// Users, clients and the subjects of outside issuers all appear in sub, and none may pass for
// another (RFC 9700 §4.15). An outside subject keeps its name unless that is ambiguous. Then it
// is qualified, as ISSUER#NAME. With a local user ada and the trusted issuer idp:
//
//	name at idp    sub
//	grace          grace
//	ada            idp#ada
//	idp#ada        idp#idp#ada
//
// Since a name that looks qualified is qualified again, originalName can undo the mapping.
const qualifier = "#"

// localName returns the sub of an outside subject.
func (i *Issuer) localName(ctx context.Context, outside core.Actor, code core.Code) (string, error) {
	ambiguous, err := i.isAmbiguous(ctx, outside)
	if err != nil {
		return "", err
	}
	if !ambiguous {
		return outside.Subject, nil
	}
	qualified := outside.Issuer + qualifier + outside.Subject
	taken, err := i.isLocalName(ctx, qualified)
	if taken {
		return "", core.Refuse(code, "the subject would be named %.100q, which is the name of a client", qualified)
	}
	return qualified, err
}

// checkActorIssuer keeps an issuer from naming, in act, a subject of this server or of another trusted issuer.
func (i *Issuer) checkActorIssuer(ctx context.Context, actor core.Actor, by *core.TrustedIssuer, code core.Code) error {
	if actor.Issuer == by.Name {
		return nil
	}
	_, err := i.config.Trust.TrustedIssuer(ctx, actor.Issuer)
	isTrusted, err := exists(err)
	if isTrusted || actor.Issuer == i.config.URL {
		return core.Refuse(code, "act names a subject of this server or of another issuer that it trusts")
	}
	return err
}

// originalName returns the subject of one of this server's tokens as its own issuer knows it.
func originalName(claims *core.Claims) core.Actor {
	if claims.SubjectIssuer == "" {
		return core.Actor{Subject: claims.Subject}
	}
	name := strings.TrimPrefix(claims.Subject, claims.SubjectIssuer+qualifier)
	return core.Actor{Subject: name, Issuer: claims.SubjectIssuer}
}

func (i *Issuer) isAmbiguous(ctx context.Context, outside core.Actor) (bool, error) {
	usersAreUnknown := i.config.Users == nil // with an embedder's login, any name may be a user's
	if usersAreUnknown || strings.HasPrefix(outside.Subject, outside.Issuer+qualifier) {
		return true, nil
	}
	local, err := i.isLocalName(ctx, outside.Subject)
	if local || err != nil {
		return local, err
	}
	return i.looksQualified(ctx, outside.Subject)
}

func (i *Issuer) isLocalName(ctx context.Context, name string) (bool, error) {
	_, err := i.config.Clients.Client(ctx, name)
	if errors.Is(err, core.ErrNotFound) && i.config.Users != nil {
		_, err = i.config.Users.User(ctx, name)
	}
	return exists(err)
}

// looksQualified reports whether name starts with a trusted issuer and the qualifier.
func (i *Issuer) looksQualified(ctx context.Context, name string) (bool, error) {
	prefix, _, hasQualifier := strings.Cut(name, qualifier)
	if !hasQualifier {
		return false, nil
	}
	_, err := i.config.Trust.TrustedIssuer(ctx, prefix)
	return exists(err)
}

// exists turns the error of a lookup into an answer.
func exists(err error) (bool, error) {
	if errors.Is(err, core.ErrNotFound) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	return true, nil
}
