package http

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/clienthandle"
)

// clientInformation follows RFC 7591 §3.2.1 and RFC 7592 §3.
type clientInformation struct {
	ID            string `json:"client_id"`
	IssuedAt      int64  `json:"client_id_issued_at"`
	Secret        string `json:"client_secret,omitempty"`
	SecretExpires *int64 `json:"client_secret_expires_at,omitempty"`
	PSKIdentity   string `json:"psk_identity,omitempty"`
	PSKHex        string `json:"psk_hex,omitempty"`
	Handle        string `json:"handle,omitempty"`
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

// writeClient answers with a client's registration. It includes the PSK only when it includes the secret.
func (e *endpoints) writeClient(w http.ResponseWriter, status int, registered *core.NewClient) error {
	client := registered.Client
	registration := client.Registration
	information := clientInformation{
		ID:              client.ID,
		IssuedAt:        registration.Issued.Unix(),
		Secret:          registered.Secret,
		Token:           registered.Token,
		URI:             e.urlOf(registrationPath + "/" + client.ID),
		Auth:            client.Auth,
		Grants:          client.Grants,
		ResponseTypes:   client.ResponseTypes(),
		RedirectURIs:    client.RedirectURIs,
		Scope:           core.AllRights(client.Allowed).String(),
		KeySet:          json.RawMessage(registration.KeySet),
		KeySetURL:       client.KeySetURL,
		Contacts:        registration.Contacts,
		SoftwareID:      registration.SoftwareID,
		SoftwareVersion: registration.SoftwareVersion,
		Statement:       registration.Statement,
		RequireDPoP:     client.RequireDPoP,
		RequirePushed:   client.RequirePushed,
		RequireSigned:   client.RequireSigned,
	}
	if registered.Secret != "" {
		information.SecretExpires = new(int64)
	}
	if registered.Secret != "" && client.PSK != nil {
		information.PSKIdentity = client.ID
		information.PSKHex = hex.EncodeToString(client.PSK)
		information.Handle = clienthandle.Of(client.ID)
	}
	body, err := json.Marshal(information)
	if err != nil {
		return err
	}
	// The names of the remaining members vary, so they cannot be fields of a struct.
	add := func(name, value string) {
		quoted, _ := json.Marshal(value) // a string cannot fail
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
