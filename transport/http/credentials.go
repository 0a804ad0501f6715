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
	id, secret := form.Get("client_id"), form.Get("client_secret")
	if scheme == "pop" && provesHolder(form) {
		scheme = ""
	}
	switch {
	case err != nil:
		return nil, err
	case r.URL.RawQuery != "" && r.URL.Query().Has("client_secret"):
		return nil, core.Refuse(core.InvalidRequest, "client_secret must not be in the URL") // RFC 6749 §2.3.1
	case form.Get("client_assertion") != "" || form.Get("client_assertion_type") != "":
		return assertionCredential(form, scheme != "" || secret != "")
	case scheme != "" && secret != "":
		return nil, core.Refuse(core.InvalidRequest, "the client authenticates twice: in the Authorization header and in the body")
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

// provesHolder reports whether a token request may have a signed request in its Authorization header.
func provesHolder(form url.Values) bool {
	return core.GrantType(form.Get("grant_type")) == core.TokenExchange
}

// assertionCredential follows RFC 7521 §4.2.
func assertionCredential(form url.Values, hasOther bool) ([]core.Credential, error) {
	const prefix = "urn:ietf:params:oauth:client-assertion-type:"
	formats := map[string]core.AssertionFormat{prefix + "jwt-bearer": core.JWTAssertion, prefix + "saml2-bearer": core.SAMLAssertion}
	credential := core.AssertionCredential{ClientID: form.Get("client_id"), Format: formats[form.Get("client_assertion_type")], Assertion: form.Get("client_assertion")}
	switch {
	case hasOther:
		return nil, core.Refuse(core.InvalidClient, "the client authenticates twice: with an assertion and with a secret")
	case credential.Format == "" || credential.Assertion == "":
		return nil, core.Refuse(core.InvalidClient, "client_assertion needs the client_assertion_type %sjwt-bearer or saml2-bearer", prefix)
	}
	return []core.Credential{credential}, nil
}

// basicCredentials reads the header with the form encoding of RFC 6749 §2.3.1
// and, as many clients send it, without.
func basicCredentials(encoded, idInBody string) ([]core.Credential, error) {
	decoded, err := base64.StdEncoding.DecodeString(encoded)
	// The last colon, because an unencoded ID may hold some and our secrets do not.
	colon := strings.LastIndexByte(string(decoded), ':')
	if err != nil || colon < 0 {
		return nil, core.Refuse(core.InvalidClient, "the Basic credentials are not base64 of ID:secret")
	}
	literal := core.SecretCredential{ClientID: string(decoded[:colon]), Secret: string(decoded[colon+1:])}
	readings := []core.SecretCredential{literal}
	id, idErr := url.QueryUnescape(literal.ClientID)
	secret, secretErr := url.QueryUnescape(literal.Secret)
	if unescaped := (core.SecretCredential{ClientID: id, Secret: secret}); idErr == nil && secretErr == nil && unescaped != literal {
		readings = []core.SecretCredential{unescaped, literal}
	}
	var credentials []core.Credential
	for _, reading := range readings {
		if reading.Basic = true; idInBody == "" || idInBody == reading.ClientID {
			credentials = append(credentials, reading)
		}
	}
	if len(credentials) == 0 {
		return nil, core.Refuse(core.InvalidRequest, "client_id differs from the ID in the Authorization header")
	}
	return credentials, nil
}

// asClient calls act with each reading of the credentials until one authenticates.
func asClient[Result any](r *http.Request, form url.Values, chain []*x509.Certificate, act func(core.Credential) (Result, error)) (result Result, err error) {
	credentials, err := clientCredentials(r, form, chain)
	for _, credential := range credentials {
		if result, err = act(credential); err == nil || core.AsError(err).Code != core.InvalidClient {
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
