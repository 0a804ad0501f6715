package http

import (
	"crypto/x509"
	"encoding/base64"
	"net/http"
	"net/url"
	"strings"

	"github.com/edgeauth/edgeauth/core"
)

// clientCredentials returns the ways in which the request's credentials can be
// read, the likeliest first. A request without any yields one nil Credential.
func clientCredentials(r *http.Request, form url.Values, chain []*x509.Certificate) ([]core.Credential, error) {
	scheme, encoded, err := authorization(r)
	if err != nil {
		return nil, err
	}
	if scheme == "pop" && takesSignedRequest(form) {
		scheme = "" // it proves a token, and does not authenticate the client
	}
	id := form.Get("client_id")
	secret := form.Get("client_secret")
	switch {
	case r.URL.RawQuery != "" && r.URL.Query().Has("client_secret"):
		return nil, core.Refuse(core.InvalidRequest, "client_secret must not be in the URL") // RFC 6749 §2.3.1
	case form.Get("client_assertion") != "" || form.Get("client_assertion_type") != "":
		return assertionCredential(form, scheme != "" || secret != "")
	case scheme != "" && secret != "":
		return nil, core.Refuse(core.InvalidRequest,
			"the client authenticates twice: in the Authorization header and in the body")
	case scheme == "basic":
		return basicCredentials(encoded, id)
	case scheme != "":
		return nil, core.Refuse(core.InvalidClient, "a client authenticates with the Basic scheme")
	case secret != "":
		return []core.Credential{core.SecretCredential{ClientID: id, Secret: secret}}, nil
	case len(chain) > 0 && id != "": // RFC 8705 §2
		return []core.Credential{core.CertificateCredential{ClientID: id, Chain: chain}}, nil
	case id != "":
		return []core.Credential{core.SecretCredential{ClientID: id}}, nil
	}
	return []core.Credential{nil}, nil
}

// takesSignedRequest reports whether a token request may have a signed request in its Authorization header.
func takesSignedRequest(form url.Values) bool {
	return core.GrantType(form.Get("grant_type")) == core.TokenExchange
}

// assertionCredential follows RFC 7521 §4.2.
func assertionCredential(form url.Values, hasOtherCredentials bool) ([]core.Credential, error) {
	if hasOtherCredentials {
		return nil, core.Refuse(core.InvalidClient,
			"the client authenticates twice: with an assertion and with a secret")
	}
	const prefix = "urn:ietf:params:oauth:client-assertion-type:"
	formats := map[string]core.AssertionFormat{
		prefix + "jwt-bearer":   core.JWTAssertion,
		prefix + "saml2-bearer": core.SAMLAssertion,
	}
	credential := core.AssertionCredential{
		ClientID:  form.Get("client_id"),
		Format:    formats[form.Get("client_assertion_type")],
		Assertion: form.Get("client_assertion"),
	}
	if credential.Format == "" || credential.Assertion == "" {
		return nil, core.Refuse(core.InvalidClient,
			"client_assertion needs the client_assertion_type %sjwt-bearer or saml2-bearer", prefix)
	}
	return []core.Credential{credential}, nil
}

// basicCredentials reads the header in two ways: with the form encoding of RFC 6749 §2.3.1, and without it, as many
// clients send it.
func basicCredentials(encoded, idInBody string) ([]core.Credential, error) {
	decoded, err := base64.StdEncoding.DecodeString(encoded)
	// It splits at the last colon, because an unencoded ID may hold colons and our secrets do not.
	colon := strings.LastIndexByte(string(decoded), ':')
	if err != nil || colon < 0 {
		return nil, core.Refuse(core.InvalidClient, "the Basic credentials are not base64 of ID:secret")
	}
	literal := core.SecretCredential{ClientID: string(decoded[:colon]), Secret: string(decoded[colon+1:]), Basic: true}
	readings := []core.SecretCredential{literal}
	if unescaped := unescapeBasic(literal); unescaped != literal {
		readings = []core.SecretCredential{unescaped, literal}
	}
	var credentials []core.Credential
	for _, reading := range readings {
		if idInBody == "" || idInBody == reading.ClientID {
			credentials = append(credentials, reading)
		}
	}
	if len(credentials) == 0 {
		return nil, core.Refuse(core.InvalidRequest, "client_id differs from the ID in the Authorization header")
	}
	return credentials, nil
}

// unescapeBasic removes the form encoding. It returns literal unchanged if that is not validly encoded.
func unescapeBasic(literal core.SecretCredential) core.SecretCredential {
	id, err := url.QueryUnescape(literal.ClientID)
	if err != nil {
		return literal
	}
	secret, err := url.QueryUnescape(literal.Secret)
	if err != nil {
		return literal
	}
	return core.SecretCredential{ClientID: id, Secret: secret, Basic: true}
}

// asClient calls act with each reading of the credentials until one authenticates.
func asClient[Result any](
	r *http.Request, form url.Values, chain []*x509.Certificate, act func(core.Credential) (Result, error),
) (result Result, err error) {
	credentials, err := clientCredentials(r, form, chain)
	if err != nil {
		return result, err
	}
	for _, credential := range credentials {
		result, err = act(credential)
		failedToAuthenticate := err != nil && core.AsError(err).Code == core.InvalidClient
		if !failedToAuthenticate {
			return result, err
		}
	}
	if len(chain) == 0 && mayHaveLostCertificate(r, credentials) {
		const hint = "unknown client, or neither its secret nor its certificate arrived; " +
			"a proxy that ends TLS must be in mtls.terminators and send Client-Cert"
		refusal := core.AsError(err)
		return result, core.Refuse(core.InvalidClient, hint).Because(refusal.Reason).CausedBy(err).For(refusal.ClientID)
	}
	return result, err
}

// mayHaveLostCertificate reports whether a client that only named itself came through a proxy.
// It looks at the request alone, so the hint does not tell which clients exist.
func mayHaveLostCertificate(r *http.Request, credentials []core.Credential) bool {
	if len(credentials) != 1 {
		return false
	}
	named, isNamed := credentials[0].(core.SecretCredential)
	hasProxyCertificate := r.TLS != nil && len(r.TLS.PeerCertificates) > 0
	return isNamed && named.Secret == "" && (hasProxyCertificate || hasForwardingHeader(r.Header))
}
