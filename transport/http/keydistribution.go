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

// readKeyParameters reads the parameters of both revisions of draft-ietf-oauth-pop-key-distribution.
func readKeyParameters(form url.Values, request *core.TokenRequest) error {
	request.Aud = form.Get("aud")
	request.Type = core.TokenType(form.Get("token_type"))
	for _, known := range []core.TokenType{core.TokenTypePoP, core.TokenTypeDPoP, core.TokenTypeBearer} {
		if strings.EqualFold(string(known), string(request.Type)) { // RFC 6749 §5.1
			request.Type = known
		}
	}
	for name := range strings.FieldsSeq(form.Get("alg")) {
		// An unknown name stays in the list, so that a list of only unknown names is refused.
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
	members.Algorithm = algorithmName(form, response.Algorithm)
	if response.ResourceKey != nil {
		members.ResourceKey.JWK, err = jwt.MarshalKey(response.ResourceKey)
		if err != nil {
			return members, err
		}
	}
	members.Confirmation, err = newIssuedKeyMember(response)
	if err != nil {
		return members, err
	}
	if usesRevision01(form) { // it has the JWK or its JWE in key
		members.Key = members.Confirmation.JWK
		if jwe := members.Confirmation.JWE; jwe != "" {
			members.Key = json.RawMessage(`"` + jwe + `"`)
		}
	}
	return members, nil
}

// newIssuedKeyMember encodes the key that the issuer has made for the token, if there is one.
func newIssuedKeyMember(response *core.TokenResponse) (member keyMember, err error) {
	switch {
	case response.Key == nil:
	case response.Key.Algorithm() == core.MasterSecret:
		member.OSC, err = jwt.MarshalInputMaterial(core.Confirmation{Key: response.Key})
	case response.EncryptKeyTo != nil:
		member.JWE, err = jwt.EncryptKey(response.Key, response.EncryptKeyTo)
	default:
		member.JWK, err = jwt.MarshalPrivateKey(response.Key)
	}
	return member, err
}

// algorithmName prefers the name that the client used, because Ed25519 has two.
func algorithmName(form url.Values, algorithm core.Algorithm) string {
	if algorithm == "" {
		return ""
	}
	for _, name := range append(strings.Fields(form.Get("alg")), "EdDSA", string(algorithm)) {
		if jwt.ParseAlgorithm(name) == algorithm {
			return name
		}
	}
	return ""
}

// usesRevision01 reports whether the request has a parameter of the draft's revision 01. Both revisions have
// token_type, which counts unless a parameter of the later revision is there too.
func usesRevision01(form url.Values) bool {
	uses := func(names ...string) bool {
		return slices.ContainsFunc(names, func(name string) bool { return form.Get(name) != "" })
	}
	return uses("aud", "alg", "key") || uses("token_type") && !uses("resource", "audience", "req_cnf")
}
