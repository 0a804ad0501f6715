package saml

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/beevik/etree"

	"github.com/edgeauth/edgeauth/core"
)

const bearerMethod = "urn:oasis:names:tc:SAML:2.0:cm:bearer"

// readAssertion reads a verified assertion (RFC 7522 §3). The caller checks its issuer, audiences and dates.
func readAssertion(root *etree.Element) (*core.Assertion, error) {
	if !isNamed(root, assertionSpace, "Assertion") || attribute(root, "Version") != "2.0" {
		return nil, errors.New("it is not an assertion of SAML 2.0")
	}
	var read reader
	subject := read.one(root, "Subject")
	conditions := read.one(root, "Conditions")
	assertion := &core.Assertion{
		ID:        attribute(root, "ID"),
		Issuer:    read.text(read.one(root, "Issuer")),
		Subject:   read.text(read.one(subject, "NameID")),
		IssuedAt:  read.date(root, "IssueInstant"),
		NotBefore: read.date(conditions, "NotBefore"),
		Expires:   read.date(conditions, "NotOnOrAfter"),
	}
	if read.err != nil {
		return nil, read.err
	}
	for condition := range conditions.ChildElementsSeq() {
		switch {
		case isNamed(condition, assertionSpace, "AudienceRestriction"):
			var group []string
			for _, audience := range children(condition, assertionSpace, "Audience") {
				group = append(group, read.text(audience))
			}
			assertion.Audiences = append(assertion.Audiences, group)
		case isNamed(condition, assertionSpace, "OneTimeUse"):
			// Every SAML assertion is accepted only once anyway.
		default:
			return nil, fmt.Errorf("the condition %.40q is not understood", condition.Tag)
		}
	}
	assertion.Deliveries = read.deliveries(subject, !assertion.Expires.IsZero())
	if len(assertion.Deliveries) == 0 {
		read.fail(errors.New("it needs a bearer SubjectConfirmation, whose data have Recipient and NotOnOrAfter"))
	}
	return assertion, read.err
}

// deliveries returns the usable bearer confirmations of subject. One with SubjectConfirmationData needs a recipient and
// an expiry there. One without is usable only if the assertion's conditions have an expiry.
func (r *reader) deliveries(subject *etree.Element, conditionsExpire bool) []core.Delivery {
	var usable []core.Delivery
	for _, confirmation := range children(subject, assertionSpace, "SubjectConfirmation") {
		if attribute(confirmation, "Method") != bearerMethod {
			continue
		}
		if len(children(confirmation, assertionSpace, "SubjectConfirmationData")) == 0 {
			if conditionsExpire {
				usable = append(usable, core.Delivery{})
			}
			continue
		}
		data := r.one(confirmation, "SubjectConfirmationData")
		delivery := core.Delivery{
			Recipient: attribute(data, "Recipient"),
			NotBefore: r.date(data, "NotBefore"),
			Expires:   r.date(data, "NotOnOrAfter"),
		}
		if delivery.Recipient != "" && !delivery.Expires.IsZero() {
			usable = append(usable, delivery)
		}
	}
	return usable
}

// A reader keeps the first error, so that a caller checks only once. A missing element reads as an empty one.
type reader struct {
	// space is the namespace of the elements. It defaults to assertionSpace.
	space string
	err   error
}

func (r *reader) fail(err error) { r.err = cmp.Or(r.err, err) }

// one returns the child that has the given name. There must be exactly one.
func (r *reader) one(parent *etree.Element, name string) *etree.Element {
	found := children(parent, cmp.Or(r.space, assertionSpace), name)
	if len(found) != 1 {
		r.fail(fmt.Errorf("it needs one %s, and has %d", name, len(found)))
		return nil
	}
	return found[0]
}

// text returns all text of an element, and skips comments. Comments are not signed, so an attacker can turn
// "ada@example.com.evil" into "ada@example.com<!---->.evil". That must not be read as "ada@example.com".
func (r *reader) text(element *etree.Element) string {
	if element == nil {
		return ""
	}
	var text strings.Builder
	for _, child := range element.Child {
		switch child := child.(type) {
		case *etree.CharData:
			text.WriteString(child.Data)
		case *etree.Comment:
		default:
			r.fail(fmt.Errorf("%s must hold only text", element.Tag))
		}
	}
	return strings.Trim(text.String(), " \t\r\n")
}

func (r *reader) date(element *etree.Element, name string) time.Time {
	text := attribute(element, name)
	if text == "" {
		return time.Time{}
	}
	date, err := time.Parse(time.RFC3339, text)
	if err != nil { // SAML Core §1.3.3: UTC, with no zone
		date, err = time.Parse(time.RFC3339, text+"Z")
	}
	if err != nil || date.Unix() < 0 {
		r.fail(fmt.Errorf("%s is not a date since 1970", name))
	}
	return date
}
