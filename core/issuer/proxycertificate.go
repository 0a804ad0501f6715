package issuer

import (
	"slices"

	"github.com/edgeauth/edgeauth/core"
)

// withholdProxyCertificate removes from the request a certificate that may be a proxy's own, so that no token and no
// refresh token is bound to it. Everybody behind the proxy could use such a token. The exception is a client that
// the operator has registered for this certificate, since the operator has thereby said whose it is.
//
// It runs after the grant's checks, in which the certificate still proves the tokens that are bound to it.
func (c *call) withholdProxyCertificate() {
	if !c.MayBeProxyCertificate || len(c.Chain) == 0 {
		return
	}
	_, sentOnlyCertificate := c.Credential.(core.CertificateCredential)
	isCertificateClient := c.client.Auth == core.TLSClientAuth || c.client.Auth == core.SelfSignedTLSClientAuth
	isRegisteredByOperator := c.client.Registration == nil
	if sentOnlyCertificate && isCertificateClient && isRegisteredByOperator {
		return
	}
	c.Chain = nil
	c.certificateWithheld = true
}

// explainWithheldCertificate names the cause, if a token could not be bound because its certificate was withheld.
// It returns any other error unchanged.
func (c *call) explainWithheldCertificate(bound *binding, err error) error {
	if !c.certificateWithheld {
		return err
	}
	method := c.client.Confirmation
	needsCertificate := method == core.ByCertificate || method == core.ByName
	prefersCertificate := (method == "" || method == core.ByKeySet) && !bound.wantsIssuedKey()
	usesOtherKey := c.proven != nil || c.Confirmation != nil || c.client.RequireDPoP
	acceptsBearerType := c.Type == "" || c.Type == core.TokenTypeBearer
	wouldHaveBound := (needsCertificate || prefersCertificate) && !usesOtherKey && acceptsBearerType

	code := core.AsError(err).Code
	bindingCodes := []core.Code{core.InvalidRequest, core.InvalidTokenType, core.UnsupportedPoPKey}
	if !wouldHaveBound || !slices.Contains(bindingCodes, code) {
		return err
	}
	const hint = "the TLS certificate came from an address in http.trusted_proxies and may be the proxy's own; " +
		"it binds only the tokens of a client that the operator has registered to authenticate with it"
	return core.Refuse(code, hint).CausedBy(err)
}
