package http

import (
	"encoding/base64"
	"net/http"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
	"github.com/edgeauth/edgeauth/internal/wire/authparam"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// A scheme is a way to send a token in the Authorization header.
type scheme struct {
	name string
	// kinds are the proofs that can come this way.
	kinds []core.ProofKind
	// read fills in the token and the proof.
	read func(g *Guard, r *http.Request, credentials string, into *verifier.Request) error
}

var (
	popScheme = &scheme{"PoP", []core.ProofKind{core.PoP}, (*Guard).readPoP}
	schemes   = []*scheme{
		{"DPoP", []core.ProofKind{core.DPoP}, (*Guard).readDPoP},
		popScheme,
		{"Jpop", []core.ProofKind{core.Jpop}, (*Guard).readJpop},
		{"Bearer", []core.ProofKind{core.MTLS, core.Bearer}, (*Guard).readBearer},
	}
)

// findCredentials returns a nil scheme for a request that has no token.
func findCredentials(m *message) (*scheme, string, error) {
	name, credentials, err := authorization(m.request)
	if err != nil {
		return nil, "", err
	}
	carried, err := m.carriedProofs(name == "")
	if err == nil {
		m.registered, err = m.registeredParameters()
	}
	switch {
	case err != nil:
		return nil, "", err
	case len(carried) > 1 || len(carried) == 1 && name != "" || m.registered != nil && (len(carried) == 1 || name != ""):
		return nil, "", core.Refuse(core.InvalidRequest, "the request carries its token in more than one place")
	case m.registered != nil:
		return registeredScheme, "", nil
	case len(carried) == 1:
		return popScheme, carried[0], nil
	}
	for _, known := range schemes {
		if strings.EqualFold(known.name, name) {
			return known, credentials, nil
		}
	}
	return nil, "", nil
}

// authorization splits the header. The scheme comes in lower case, and is empty if there is no header.
func authorization(r *http.Request) (scheme, credentials string, err error) {
	if len(r.Header.Values("Authorization")) > 1 {
		return "", "", core.Refuse(core.InvalidRequest, "the request has several Authorization headers")
	}
	scheme, credentials, _ = strings.Cut(r.Header.Get("Authorization"), " ")
	return strings.ToLower(scheme), strings.TrimLeft(credentials, " "), nil
}

func (g *Guard) readDPoP(r *http.Request, credentials string, into *verifier.Request) (err error) {
	into.Token = []byte(credentials)
	if into.Proof, err = g.dpopProof(r); err == nil && into.Proof == nil {
		return core.Refuse(core.InvalidDPoPProof, "the DPoP header is missing")
	}
	return err
}

// dpopProof returns nil if the request has none.
func (g *Guard) dpopProof(r *http.Request) (core.Proof, error) {
	switch values := r.Header.Values("DPoP"); len(values) {
	case 0:
		return nil, nil
	case 1:
		return parseProof(g.config.MaxProofBytes, values[0], core.InvalidDPoPProof, jwt.ParseDPoP)
	}
	return nil, core.Refuse(core.InvalidDPoPProof, "the request has several DPoP headers") // RFC 9449 §4.3
}

func parseProof[P core.Proof](limit int, text string, code core.Code, parse func(string) (P, error)) (core.Proof, error) {
	if len(text) > limit {
		return nil, core.Refuse(code, "the proof has %d bytes, the limit is %d", len(text), limit)
	}
	proof, err := parse(text)
	if err != nil {
		return nil, err
	}
	return proof, nil
}

func (g *Guard) readPoP(_ *http.Request, credentials string, into *verifier.Request) (err error) {
	into.Proof, err = parseProof(g.config.MaxProofBytes+base64.RawURLEncoding.EncodedLen(g.config.MaxProofBytes), credentials, core.InvalidToken, jwt.ParsePoP)
	if signed, ok := into.Proof.(*core.PoPProof); ok {
		into.Token = []byte(signed.Token)
	}
	return err
}

// readJpop takes at without s for the draft's mutual-TLS method, whose syntax it leaves open.
func (g *Guard) readJpop(r *http.Request, credentials string, into *verifier.Request) error {
	parsed, err := authparam.Parse("Jpop " + credentials)
	if err != nil || len(parsed) != 1 || parsed[0].Parameters["at"] == "" {
		return core.Refuse(core.InvalidRequest, "Jpop credentials are at='TOKEN', s='SIGNATURE', in double quotes and each once")
	}
	token := parsed[0].Parameters["at"]
	signature, signed := parsed[0].Parameters["s"]
	if !signed {
		return g.readBearer(r, token, into)
	}
	into.Token = []byte(token)
	into.Proof, err = parseProof(g.config.MaxProofBytes, signature, core.InvalidToken, jwt.ParseJpop)
	return err
}

// readBearer ignores a DPoP header beside the token (RFC 9449 §7.2).
func (g *Guard) readBearer(r *http.Request, credentials string, into *verifier.Request) error {
	into.Token = []byte(credentials)
	shown, err := g.location.clientCertificate(r)
	if len(shown.Chain) > 0 {
		into.Proof = &shown
	}
	return err
}
