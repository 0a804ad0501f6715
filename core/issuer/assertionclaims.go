package issuer

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/edgeauth/edgeauth/core"
)

// checkAssertion checks the claims of a verified assertion (§3 of RFC 7523 and of RFC 7522). It sets
// Expires to the last moment at which the assertion could be used.
func (i *Issuer) checkAssertion(
	ctx context.Context, assertion *core.Assertion, aliases []string, code core.Code,
) error {
	subject := assertion.Subject
	if subject == "" || len(subject) > core.MaxSubjectBytes || strings.ContainsFunc(subject, unicode.IsControl) {
		const hint = "the assertion needs a subject of up to %d bytes, without control characters"
		return core.Refuse(code, hint, core.MaxSubjectBytes)
	}
	if !isAddressedTo(assertion, append(i.ownNames(), aliases...)) {
		return core.Refuse(code, "the assertion's audience must be %s", i.config.URL)
	}
	if err := i.checkDeliveries(assertion, aliases, code); err != nil {
		return err
	}
	if assertion.Expires.IsZero() {
		return core.Refuse(code, "the assertion has no expiry")
	}
	start := latest(assertion.NotBefore, assertion.IssuedAt)
	if err := i.checkDates("assertion", start, assertion.Expires, code); err != nil {
		return err
	}
	if i.config.ExpiredEarlier != nil && i.config.ExpiredEarlier(assertion.Expires) {
		return core.Refuse(code, "the assertion had expired before the server's clock was set back; get a new one")
	}
	used, err := i.config.Grants.Spent(ctx, assertion.Issuer, assertion.ID)
	if used {
		return errUsedBefore(code)
	}
	return err
}

// checkDeliveries requires that one of a SAML assertion's bearer confirmations holds now.
//
// It also shortens Expires to the end of the last confirmation that is meant for this server, even one
// that has not begun. If one holds until 10:05 and another from 11:00 to 12:00, the used assertion
// must be remembered until 12:00, or it could be replayed at 11:00.
func (i *Issuer) checkDeliveries(assertion *core.Assertion, aliases []string, code core.Code) error {
	if len(assertion.Deliveries) == 0 {
		return nil
	}
	endpoint := i.endpoint("/token")
	var oneHolds bool
	var datesErr error
	var lastEnd time.Time
	for _, delivery := range assertion.Deliveries {
		recipient := delivery.Recipient
		isForUs := recipient == "" || recipient == endpoint || slices.Contains(aliases, recipient)
		if !isForUs {
			continue
		}
		lastEnd = latest(lastEnd, cmp.Or(delivery.Expires, assertion.Expires))
		if err := i.checkDates("assertion's confirmation", delivery.NotBefore, delivery.Expires, code); err != nil {
			datesErr = err
			continue
		}
		oneHolds = true
	}
	if !oneHolds {
		if datesErr != nil {
			return datesErr
		}
		return core.Refuse(code, "the assertion's Recipient must be %s", endpoint)
	}
	endsEarlier := assertion.Expires.IsZero() || lastEnd.Before(assertion.Expires)
	if !lastEnd.IsZero() && endsEarlier {
		assertion.Expires = lastEnd
	}
	return nil
}

// checkDates refuses what has expired or is not yet valid. A zero date sets no limit. The expiry is
// rounded down to a whole second, as that of the token would be.
func (i *Issuer) checkDates(what string, notBefore, expires time.Time, code core.Code) error {
	now := i.config.Now()
	if !expires.IsZero() && !now.Before(expires.Truncate(time.Second)) {
		return core.Refuse(code, "the %s expired %d s ago", what, seconds(now.Sub(expires)))
	}
	early := notBefore.Sub(now)
	if early > i.config.MaxClockAhead {
		return core.Refuse(code, "the %s is not valid for another %d s; check both clocks", what, seconds(early))
	}
	return nil
}

func (i *Issuer) endpoint(path string) string { return strings.TrimRight(i.config.URL, "/") + path }

// ownNames returns the audiences by which any assertion can name this server.
func (i *Issuer) ownNames() []string { return []string{i.config.URL, i.endpoint("/token")} }

// isAddressedTo reports whether the assertion has audiences, and each group of them has one of names.
func isAddressedTo(assertion *core.Assertion, names []string) bool {
	isNamed := func(audience string) bool { return slices.Contains(names, audience) }
	for _, group := range assertion.Audiences {
		if !slices.ContainsFunc(group, isNamed) {
			return false
		}
	}
	return len(assertion.Audiences) > 0
}

// hasType reports whether a JWT has one of types, or no specific type. That keeps a JWT that was made
// for one purpose from serving another (RFC 8725 §3.11).
func hasType(assertion *core.Assertion, types ...string) bool {
	return assertion.Type == "" || assertion.Type == "jwt" || slices.Contains(types, assertion.Type)
}
