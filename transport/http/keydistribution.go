package http

import (
	"encoding/json"
	"errors"
	"net/url"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/internal/wire/strictjson"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// readKeyParameters reads those of both revisions of draft-ietf-oauth-pop-key-distribution.
func readKeyParameters(form url.Values, request *core.TokenRequest) error {
	request.Aud, request.Type = form.Get("aud"), core.TokenType(form.Get("token_type"))
	for _, known := range []core.TokenType{core.TokenTypePoP, core.TokenTypeDPoP, core.TokenTypeBearer} {
		if strings.EqualFold(string(known), string(request.Type)) { // RFC 6749 §5.1
			request.Type = known
		}
	}
	for name := range strings.FieldsSeq(form.Get("alg")) {
		// An unknown name stays in the list, so that a list of nothing else is refused.
		request.Algorithms = append(request.Algorithms, jwt.ParseAlgorithm(name))
	}
	name := "req_cnf"
	if form.Get("key") != "" {
		name = "key"
	}
	switch {
	case form.Get(name) == "":
		return nil
	case name == "key" && form.Get("req_cnf") != "":
		return core.Refuse(core.InvalidRequest, "the request has both key and req_cnf")
	}
	confirmation, err := parseOfferedKey(form.Get(name))
	if err != nil {
		return core.Refuse(core.InvalidRequest, "%s: %v", name, err)
	}
	request.Confirmation = &confirmation
	return nil
}

// parseOfferedKey takes a JWK or a cnf object, as JSON or as base64url of JSON, or a bare thumbprint.
func parseOfferedKey(text string) (core.Confirmation, error) {
	text = strings.TrimPrefix(strings.TrimSpace(text), "urn:ietf:params:oauth:jwk-thumbprint:sha-256:") // RFC 9278
	if !strings.HasPrefix(text, "{") {
		decoded, err := b64.Decode(strings.TrimRight(text, "="))
		if err != nil {
			return core.Confirmation{}, errors.New("it is neither JSON nor base64url")
		}
		if len(decoded) == len(core.Thumbprint{}) && !json.Valid(decoded) {
			return core.Confirmation{JWKThumbprint: new(core.Thumbprint(decoded))}, nil
		}
		text = string(decoded)
	}
	object, err := strictjson.Parse(text)
	if err != nil {
		return core.Confirmation{}, err
	}
	// Revision 01 lets a thumbprint stand within a JWK.
	if object.Get("kty").Present() && !object.Get("jkt").Present() {
		text = `{"jwk":` + text + "}"
	}
	return jwt.ParseConfirmation([]byte(text))
}

// keyMembers are what a token response says of keys.
type keyMembers struct {
	Algorithm    string          `json:"alg,omitempty"`
	Confirmation keyMember       `json:"cnf,omitzero"`
	Key          json.RawMessage `json:"key,omitempty"`
	ResourceKey  keyMember       `json:"rs_cnf,omitzero"`
}

type keyMember struct {
	JWK json.RawMessage `json:"jwk,omitempty"`
	JWE string          `json:"jwe,omitempty"`
	OSC json.RawMessage `json:"osc,omitempty"`
}

func newKeyMembers(form url.Values, response *core.TokenResponse) (members keyMembers, err error) {
	// By the name that the client used, since Ed25519 has two.
	names := append(strings.Fields(form.Get("alg")), "EdDSA", string(response.Algorithm))
	if index := slices.IndexFunc(names, func(name string) bool { return jwt.ParseAlgorithm(name) == response.Algorithm }); index >= 0 && response.Algorithm != "" {
		members.Algorithm = names[index]
	}
	if response.ResourceKey != nil {
		if members.ResourceKey.JWK, err = jwt.MarshalKey(response.ResourceKey); err != nil {
			return members, err
		}
	}
	var key json.RawMessage
	switch {
	case response.Key == nil:
	case response.Key.Algorithm() == core.MasterSecret:
		members.Confirmation.OSC, err = jwt.MarshalInputMaterial(core.Confirmation{Key: response.Key})
	case response.EncryptKeyTo != nil:
		members.Confirmation.JWE, err = jwt.EncryptKey(response.Key, response.EncryptKeyTo)
		key = json.RawMessage(`"` + members.Confirmation.JWE + `"`)
	default:
		members.Confirmation.JWK, err = jwt.MarshalPrivateKey(response.Key)
		key = members.Confirmation.JWK
	}
	if usesRevision01(form) {
		members.Key = key
	}
	return members, err
}

// usesRevision01 also holds for token_type alone, which both revisions have.
func usesRevision01(form url.Values) bool {
	uses := func(names ...string) bool {
		return slices.ContainsFunc(names, func(name string) bool { return form.Get(name) != "" })
	}
	return uses("aud", "alg", "key") || uses("token_type") && !uses("resource", "audience", "req_cnf")
}
