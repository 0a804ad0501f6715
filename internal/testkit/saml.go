package testkit

import (
	"fmt"
	"time"

	"github.com/beevik/etree"
	dsig "github.com/russellhaering/goxmldsig"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
)

const samlTemplate = `<saml:Assertion xmlns:saml="urn:oasis:names:tc:SAML:2.0:assertion" ` +
	`ID="_%x" Version="2.0" IssueInstant="%s">
<saml:Issuer>%s</saml:Issuer>
<saml:Subject><saml:NameID>%s</saml:NameID>
<saml:SubjectConfirmation Method="urn:oasis:names:tc:SAML:2.0:cm:bearer">` +
	`<saml:SubjectConfirmationData NotOnOrAfter="%s" Recipient="%s/token"/></saml:SubjectConfirmation>
</saml:Subject>
<saml:Conditions NotBefore="%s" NotOnOrAfter="%s">` +
	`<saml:AudienceRestriction><saml:Audience>%[6]s</saml:Audience></saml:AudienceRestriction></saml:Conditions>
</saml:Assertion>`

// SAML returns an unsigned bearer assertion for the server at audience, valid for five minutes from now.
func SAML(issuer, subject, audience string, now time.Time) string {
	date := func(d time.Duration) string { return now.Add(d).UTC().Format(time.RFC3339) }
	return fmt.Sprintf(samlTemplate, secret.Bytes(12), date(0), issuer, subject,
		date(5*time.Minute), audience, date(-time.Minute), date(10*time.Minute))
}

// SignSAML adds an enveloped signature by an RSA key. Each change can alter how it is made.
func SignSAML(key *core.Key, assertion string, change ...func(*dsig.SigningContext)) string {
	document := etree.NewDocument()
	Check(document.ReadFromString(assertion))
	signing := Must(dsig.NewSigningContext(key.Signer(), nil))
	signing.Canonicalizer = dsig.MakeC14N10ExclusiveCanonicalizerWithPrefixList("")
	for _, apply := range change {
		apply(signing)
	}
	document.SetRoot(Must(signing.SignEnveloped(document.Root())))
	return Must(document.WriteToString())
}
