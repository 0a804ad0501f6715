package http

import (
	"cmp"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/strictjson"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// textMembers are for people, and may carry a language (RFC 7591 §2.2).
var textMembers = []string{"client_name", "client_uri", "logo_uri", "tos_uri", "policy_uri"}

// subjectMembers lead from the kinds of core.Client.TLSSubject to their names in RFC 8705 §2.1.2.
var subjectMembers = map[string]string{
	"dn": "tls_client_auth_subject_dn", "dns": "tls_client_auth_san_dns", "uri": "tls_client_auth_san_uri",
	"ip": "tls_client_auth_san_ip", "email": "tls_client_auth_san_email",
}

// A metadataReader keeps the first fault. It takes null for an absent member, and ignores unknown ones (§2).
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
	if raw := m.members.Get(name); raw.Present() && json.Unmarshal([]byte(raw), &value) != nil {
		m.fail(name, "must be %s", kind)
	}
	return value
}

func (m *metadataReader) text(name string) string { return member[string](m, name, "a string") }
func (m *metadataReader) list(name string) []string {
	return member[[]string](m, name, "an array of strings")
}
func (m *metadataReader) flag(name string) bool { return member[bool](m, name, "true or false") }

func (m *metadataReader) into(request *core.RegistrationRequest) (err error) {
	client := &core.Client{
		RedirectURIs: m.list("redirect_uris"), Auth: core.AuthMethod(m.text("token_endpoint_auth_method")), KeySetURL: m.text("jwks_uri"),
		Grants: member[[]core.GrantType](m, "grant_types", "an array of strings"), Texts: m.texts(), RequireDPoP: m.flag("dpop_bound_access_tokens"),
		RequirePushed: m.flag("require_pushed_authorization_requests"), RequireSigned: m.flag("require_signed_request_object"),
		Registration: &core.Registration{Contacts: m.list("contacts"), SoftwareID: m.text("software_id"), SoftwareVersion: m.text("software_version")},
	}
	for kind, name := range subjectMembers {
		if value := m.text(name); value != "" && client.TLSSubject != "" {
			m.fail(name, "must be the only subject")
		} else if value != "" {
			client.TLSSubject = kind + ":" + value
		}
	}
	m.keys(client)
	request.Wanted, request.ResponseTypes = client, m.list("response_types")
	if request.Scope, err = core.ParseScope(m.text("scope")); err != nil {
		m.fail("scope", "is malformed: %v", err)
	}
	return m.err
}

func (m *metadataReader) texts() (texts []core.ClientText) {
	const tagLetters = "abcdefghijklmnopqrstuvwxyz0123456789-"
	for _, member := range m.members {
		name, language, tagged := strings.Cut(member.Name, "#")
		if !slices.Contains(textMembers, name) {
			continue
		}
		if tagged && (len(language) < 2 || len(language) > 35 || strings.Trim(strings.ToLower(language), tagLetters) != "") {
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
	if err != nil || len(published) == 0 || len(all) == 0 || len(all) > mostKeys || slices.ContainsFunc(all, isPrivate) {
		m.fail("jwks", "must hold up to %d public keys, among them a P-256, P-384, Ed25519 or RSA key for signing", mostKeys)
		return
	}
	client.Key, client.Certificate, client.Registration.KeySet = published[0].Key, published[0].Certificate, string(set)
	for _, other := range published[1:] {
		client.OtherKeys = append(client.OtherKeys, other.Key)
	}
}

// clientInformation follows RFC 7591 §3.2.1 and RFC 7592 §3.
type clientInformation struct {
	ID            string `json:"client_id"`
	IssuedAt      int64  `json:"client_id_issued_at"`
	Secret        string `json:"client_secret,omitempty"`
	SecretExpires *int64 `json:"client_secret_expires_at,omitempty"`
	PSKIdentity   string `json:"psk_identity,omitempty"`
	PSKHex        string `json:"psk_hex,omitempty"`
	Token         string `json:"registration_access_token"`
	URI           string `json:"registration_client_uri"`

	Auth            core.AuthMethod  `json:"token_endpoint_auth_method"`
	Grants          []core.GrantType `json:"grant_types"`
	ResponseTypes   []string         `json:"response_types"`
	RedirectURIs    []string         `json:"redirect_uris,omitempty"`
	Scope           string           `json:"scope"`
	KeySet          json.RawMessage  `json:"jwks,omitempty"`
	KeySetURL       string           `json:"jwks_uri,omitempty"`
	Contacts        []string         `json:"contacts,omitempty"`
	SoftwareID      string           `json:"software_id,omitempty"`
	SoftwareVersion string           `json:"software_version,omitempty"`
	Statement       string           `json:"software_statement,omitempty"`
	RequireDPoP     bool             `json:"dpop_bound_access_tokens,omitempty"`
	RequirePushed   bool             `json:"require_pushed_authorization_requests,omitempty"`
	RequireSigned   bool             `json:"require_signed_request_object,omitempty"`
}

// writeClient hands out the PSK only beside the secret.
func (e *endpoints) writeClient(w http.ResponseWriter, status int, registered *core.NewClient) error {
	client, registration := registered.Client, registered.Client.Registration
	information := clientInformation{
		ID: client.ID, IssuedAt: registration.Issued.Unix(), Secret: registered.Secret, Token: registered.Token, URI: e.urlOf(registrationPath + "/" + client.ID),
		Auth: client.Auth, Grants: client.Grants, ResponseTypes: client.ResponseTypes(), RedirectURIs: client.RedirectURIs,
		Scope: core.AllRights(client.Allowed).String(), KeySet: json.RawMessage(registration.KeySet), KeySetURL: client.KeySetURL,
		Contacts: registration.Contacts, SoftwareID: registration.SoftwareID, SoftwareVersion: registration.SoftwareVersion, Statement: registration.Statement,
		RequireDPoP: client.RequireDPoP, RequirePushed: client.RequirePushed, RequireSigned: client.RequireSigned,
	}
	if registered.Secret != "" {
		information.SecretExpires = new(int64)
	}
	if registered.Secret != "" && client.PSK != nil {
		information.PSKIdentity, information.PSKHex = client.ID, hex.EncodeToString(client.PSK)
	}
	body, err := json.Marshal(information)
	if err != nil {
		return err
	}
	// These have names that no struct can list.
	add := func(name, value string) {
		quoted, _ := json.Marshal(value) // a string
		body = fmt.Appendf(body[:len(body)-1], ",%q:%s}", name, quoted)
	}
	for _, text := range client.Texts {
		add(strings.TrimSuffix(text.Name+"#"+text.Language, "#"), text.Value)
	}
	if kind, value, named := strings.Cut(client.TLSSubject, ":"); named {
		add(subjectMembers[kind], value)
	}
	writeJSON(w, status, json.RawMessage(body))
	return nil
}
