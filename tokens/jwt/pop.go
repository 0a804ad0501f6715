package jwt

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/internal/wire/strictjson"
)

// popSyntax requires more claims than the draft, which requires only at. Without the others, whoever captures a signed
// request could use it like a bearer token.
var popSyntax = proofSyntax{
	mediaType:    "pop",
	typeOptional: true,
	required:     []string{"at", "ts", "m", "u", "p"},
	foreign:      []string{"htm", "nc", "iss"},
}

// ParsePoP is like [ParseDPoP], for a signed HTTP request (draft-ietf-oauth-signed-http-request §3).
func ParsePoP(text string) (*core.PoPProof, error) {
	signature, payload, err := popSyntax.parse(text)
	if err != nil {
		return nil, malformedProof(core.InvalidToken, "signed request", err)
	}
	proof := &core.PoPProof{
		Signature: signature,
		Token:     payload.text("at"),
		ID:        payload.text("jti"),
		Method:    payload.text("m"),
		Host:      payload.text("u"),
		Path:      payload.text("p"),
		IssuedAt:  payload.date("ts"),
		Query:     payload.coverage("q"),
		Headers:   payload.coverage("h"),
	}
	if payload.has("b") {
		proof.BodyHash = payload.hash("b")
	}
	if payload.err != nil {
		return nil, malformedProof(core.InvalidToken, "signed request", payload.err)
	}
	return proof, nil
}

func (f *fields) hash(name string) []byte {
	hash := f.bytes(name)
	if len(hash) != sha256.Size {
		f.fail(fmt.Errorf("%s must hold a SHA-256 hash", name))
	}
	return hash
}

// coverage reads q or h: the names of the signed query parameters or headers, and their hash, as in [["a","b"],"hash"].
func (f *fields) coverage(name string) core.Coverage {
	if !f.has(name) {
		return core.Coverage{}
	}
	parts, _ := f.object.Get(name).Array()
	if len(parts) != 2 || parts[0][0] != '[' {
		f.fail(fmt.Errorf("%s must be an array of the names and their hash", name))
		return core.Coverage{}
	}
	names := fields{object: strictjson.Object{{Name: name, Value: parts[0]}}}
	hash := fields{object: strictjson.Object{{Name: name, Value: parts[1]}}}
	coverage := core.Coverage{Names: names.texts(name), Hash: hash.hash(name)}
	f.fail(names.err)
	f.fail(hash.err)
	return coverage
}

type coverageClaim core.Coverage

func (c coverageClaim) IsZero() bool { return len(c.Names) == 0 }

func (c coverageClaim) MarshalJSON() ([]byte, error) {
	names, err := json.Marshal(c.Names)
	return fmt.Appendf(nil, `[%s,"%s"]`, names, b64.Encode(c.Hash)), err
}

// SignPoP returns a signed HTTP request. The proof's Key must be a private or an HS256 key.
func SignPoP(proof *core.PoPProof) (string, error) {
	return signProof(&popSyntax, proof.Key, struct {
		Token    string        `json:"at"`
		IssuedAt int64         `json:"ts"`
		ID       string        `json:"jti,omitempty"`
		Method   string        `json:"m"`
		Host     string        `json:"u"`
		Path     string        `json:"p"`
		Query    coverageClaim `json:"q,omitzero"`
		Headers  coverageClaim `json:"h,omitzero"`
		BodyHash string        `json:"b,omitempty"`
		channelClaim
	}{
		Token:        proof.Token,
		IssuedAt:     proof.IssuedAt.Unix(),
		ID:           proof.ID,
		Method:       proof.Method,
		Host:         proof.Host,
		Path:         proof.Path,
		Query:        coverageClaim(proof.Query),
		Headers:      coverageClaim(proof.Headers),
		BodyHash:     b64.Encode(proof.BodyHash),
		channelClaim: channelOf(&proof.Signature),
	})
}
