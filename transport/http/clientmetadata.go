package http

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/strictjson"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// textMembers are for people, and may carry a language (RFC 7591 §2.2).
var textMembers = []string{"client_name", "client_uri", "logo_uri", "tos_uri", "policy_uri"}

// subjectMembers maps the kinds of core.Client.TLSSubject to their names in RFC 8705 §2.1.2.
var subjectMembers = map[string]string{
	"dn":    "tls_client_auth_subject_dn",
	"dns":   "tls_client_auth_san_dns",
	"uri":   "tls_client_auth_san_uri",
	"ip":    "tls_client_auth_san_ip",
	"email": "tls_client_auth_san_email",
}

// A metadataReader reads a client's metadata, and keeps the first error. It treats null as an absent member, and
// ignores unknown members (RFC 7591 §2).
type metadataReader struct {
	members strictjson.Object
	err     error
}

func (m *metadataReader) fail(name, format string, args ...any) {
	code := core.InvalidClientMetadata
	if name == "redirect_uris" {
		code = core.InvalidRedirectURI
	}
	m.err = cmp.Or(m.err, error(core.Refuse(code, "%.40s %s", name, fmt.Sprintf(format, args...))))
}

func member[T any](m *metadataReader, name, kind string) (value T) {
	raw := m.members.Get(name)
	if !raw.Present() {
		return value
	}
	if err := json.Unmarshal([]byte(raw), &value); err != nil {
		m.fail(name, "must be %s", kind)
	}
	return value
}

func (m *metadataReader) text(name string) string { return member[string](m, name, "a string") }
func (m *metadataReader) list(name string) []string {
	return member[[]string](m, name, "an array of strings")
}
func (m *metadataReader) flag(name string) bool { return member[bool](m, name, "true or false") }

// into fills in request from the members of RFC 7591 §2.
func (m *metadataReader) into(request *core.RegistrationRequest) error {
	client := &core.Client{
		RedirectURIs:  m.list("redirect_uris"),
		Auth:          core.AuthMethod(m.text("token_endpoint_auth_method")),
		KeySetURL:     m.text("jwks_uri"),
		Grants:        member[[]core.GrantType](m, "grant_types", "an array of strings"),
		Texts:         m.texts(),
		RequireDPoP:   m.flag("dpop_bound_access_tokens"),
		RequirePushed: m.flag("require_pushed_authorization_requests"),
		RequireSigned: m.flag("require_signed_request_object"),
		Registration: &core.Registration{
			Contacts:        m.list("contacts"),
			SoftwareID:      m.text("software_id"),
			SoftwareVersion: m.text("software_version"),
		},
		TLSSubject: m.tlsSubject(),
	}
	m.keys(client)
	request.Wanted = client
	request.ResponseTypes = m.list("response_types")
	scope, err := core.ParseScope(m.text("scope"))
	if err != nil {
		m.fail("scope", "is malformed: %v", err)
	}
	request.Scope = scope
	return m.err
}

// tlsSubject returns the one subject of the client's certificate, in the form of core.Client.TLSSubject.
func (m *metadataReader) tlsSubject() (subject string) {
	for kind, name := range subjectMembers {
		value := m.text(name)
		if value == "" {
			continue
		}
		if subject != "" {
			m.fail(name, "must be the only subject")
			continue
		}
		subject = kind + ":" + value
	}
	return subject
}

func isLanguageTag(text string) bool {
	const tagLetters = "abcdefghijklmnopqrstuvwxyz0123456789-"
	hasValidLength := len(text) >= 2 && len(text) <= 35
	return hasValidLength && strings.Trim(strings.ToLower(text), tagLetters) == ""
}

func (m *metadataReader) texts() (texts []core.ClientText) {
	for _, member := range m.members {
		name, language, tagged := strings.Cut(member.Name, "#")
		if !slices.Contains(textMembers, name) {
			continue
		}
		if tagged && !isLanguageTag(language) {
			m.fail(member.Name, "must end in a language tag such as fr or de-CH")
		}
		if value := m.text(member.Name); value != "" {
			texts = append(texts, core.ClientText{Name: name, Language: language, Value: value})
		}
	}
	return texts
}

func (m *metadataReader) keys(client *core.Client) {
	const mostKeys = 8
	set := m.members.Get("jwks")
	if !set.Present() || set == "null" {
		return
	}
	published, _, err := jwt.ParseClientKeySet([]byte(set))
	object, _ := set.Object()
	all, _ := object.Get("keys").Array()
	isPrivate := func(jwk strictjson.Value) bool {
		key, _ := jwk.Object()
		return key.Get("d").Present() || key.Get("k").Present()
	}
	hasUsableKey := len(published) > 0 && len(all) > 0
	if err != nil || !hasUsableKey || len(all) > mostKeys || slices.ContainsFunc(all, isPrivate) {
		m.fail("jwks",
			"must hold up to %d public keys, among them a P-256, P-384, Ed25519 or RSA key for signing", mostKeys)
		return
	}
	client.Key = published[0].Key
	client.Certificate = published[0].Certificate
	client.Registration.KeySet = string(set)
	for _, other := range published[1:] {
		client.OtherKeys = append(client.OtherKeys, other.Key)
	}
}
