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

// This file has all that is particular to one kind of proof over HTTP: how it is read, its challenge, and what the
// metadata says about it.

// A scheme is a way to send a token and its proof in an HTTP request.
type scheme struct {
	// name is the scheme in the Authorization header. It is empty if the token travels in parameters.
	name string
	// kinds are the proofs that can come this way.
	kinds []core.ProofKind
	// proofHeader names the header that holds the proof, if that is not Authorization. Browsers are allowed to send
	// it, and Guard.Forward removes it.
	proofHeader string
	// read fills in the token and the proof. credentials is what follows name in the Authorization header.
	read func(g *Guard, m *message, credentials string, into *verifier.Request) error
	// challenge returns the scheme's parameters for WWW-Authenticate. It is nil if the scheme has no challenge.
	challenge func(g *Guard, metadataURL string) []string
}

// schemes has an entry for each of core.ProofKinds that HTTP can carry. Challenges are sent in this order.
var schemes = []*scheme{
	{
		name:        "DPoP",
		kinds:       []core.ProofKind{core.DPoP},
		proofHeader: "DPoP",
		read:        (*Guard).readDPoP,
		challenge:   (*Guard).dpopChallenge,
	},
	popScheme,
	{
		name:      "Jpop",
		kinds:     []core.ProofKind{core.Jpop},
		read:      (*Guard).readJpop,
		challenge: (*Guard).jpopChallenge,
	},
	{
		name:      "Bearer",
		kinds:     []core.ProofKind{core.MTLS, core.Bearer},
		read:      (*Guard).readBearer,
		challenge: (*Guard).realmChallenge,
	},
	registeredScheme,
}

// These two entries have names, because findCredentials also finds them in a query or a form.
var (
	popScheme = &scheme{
		name:      "PoP",
		kinds:     []core.ProofKind{core.PoP},
		read:      (*Guard).readPoP,
		challenge: (*Guard).realmChallenge,
	}
	registeredScheme = &scheme{
		kinds: []core.ProofKind{core.Registered},
		read:  (*Guard).readRegistered,
	}
)

// proofHeaders lists the headers, other than Authorization, that can hold a proof.
var proofHeaders = listProofHeaders()

func listProofHeaders() (names []string) {
	for _, s := range schemes {
		if s.proofHeader != "" {
			names = append(names, s.proofHeader)
		}
	}
	return names
}

// resourceProofMetadata is what a resource server publishes about proofs (RFC 9728 §2).
type resourceProofMetadata struct {
	BearerMethods    []string `json:"bearer_methods_supported"`
	DPoPAlgorithms   []string `json:"dpop_signing_alg_values_supported"`
	CertificateBound bool     `json:"tls_client_certificate_bound_access_tokens"`
}

func (g *Guard) resourceProofMetadata(policy *core.Policy) resourceProofMetadata {
	metadata := resourceProofMetadata{
		BearerMethods:    []string{},
		DPoPAlgorithms:   jwt.DPoPAlgorithms(),
		CertificateBound: !g.config.NoCertificates,
	}
	if g.config.Verifier.Takes(policy, core.Bearer) {
		metadata.BearerMethods = []string{"header"}
	}
	return metadata
}

// issuerProofMetadata is what an authorization server publishes about proofs (RFC 8705 §3.3, RFC 9449 §5.1).
type issuerProofMetadata struct {
	CertificateBound bool     `json:"tls_client_certificate_bound_access_tokens"`
	DPoPAlgorithms   []string `json:"dpop_signing_alg_values_supported"`
}

func (g *Guard) issuerProofMetadata() issuerProofMetadata {
	return issuerProofMetadata{CertificateBound: !g.config.NoCertificates, DPoPAlgorithms: jwt.DPoPAlgorithms()}
}

// parseProof checks the size of a proof before it parses it.
func parseProof[P core.Proof](limit int, text string, code core.Code, parse func(string) (P, error)) (P, error) {
	if len(text) > limit {
		var none P
		return none, core.Refuse(code, "the proof has %d bytes, the limit is %d", len(text), limit)
	}
	return parse(text)
}

func (g *Guard) readDPoP(m *message, credentials string, into *verifier.Request) error {
	proof, err := g.dpopProof(m.request)
	if err != nil {
		return err
	}
	if proof == nil {
		return core.Refuse(core.InvalidDPoPProof, "the DPoP header is missing")
	}
	into.Token = []byte(credentials)
	into.Proof = proof
	return nil
}

// dpopProof returns nil if the request has none.
func (g *Guard) dpopProof(r *http.Request) (core.Proof, error) {
	values := r.Header.Values("Dpop") // the canonical spelling saves a copy
	if len(values) == 0 {
		return nil, nil
	}
	if len(values) > 1 { // RFC 9449 §4.3
		return nil, core.Refuse(core.InvalidDPoPProof, "the request has several DPoP headers")
	}
	proof, err := parseProof(g.config.MaxProofBytes, values[0], core.InvalidDPoPProof, jwt.ParseDPoP)
	if err != nil {
		return nil, err
	}
	return proof, nil
}

func (g *Guard) dpopChallenge(metadataURL string) []string {
	return withResourceMetadata(metadataURL, parameter("algs", strings.Join(jwt.DPoPAlgorithms(), " ")))
}

func (g *Guard) readPoP(m *message, credentials string, into *verifier.Request) error {
	signed, err := g.parseSignedRequest(credentials)
	if err != nil {
		return err
	}
	signed.InBody = m.proofInForm
	into.Token = []byte(signed.Token)
	into.Proof = signed
	return nil
}

// parseSignedRequest allows extra room for the token, which a signed request holds in base64url.
func (g *Guard) parseSignedRequest(text string) (*core.PoPProof, error) {
	limit := g.config.MaxProofBytes + base64.RawURLEncoding.EncodedLen(g.config.MaxProofBytes)
	return parseProof(limit, text, core.InvalidToken, jwt.ParsePoP)
}

// readJpop reads the parameters at (the token) and s (the signature). Without s, it assumes the draft's mutual-TLS
// method, for which the draft defines no syntax.
func (g *Guard) readJpop(m *message, credentials string, into *verifier.Request) error {
	parsed, err := authparam.Parse("Jpop " + credentials)
	if err != nil || len(parsed) != 1 || parsed[0].Parameters["at"] == "" {
		return core.Refuse(core.InvalidRequest,
			"Jpop credentials are at='TOKEN', s='SIGNATURE', in double quotes and each once")
	}
	token := parsed[0].Parameters["at"]
	signature, isSigned := parsed[0].Parameters["s"]
	if !isSigned {
		return g.readBearer(m, token, into)
	}
	proof, err := parseProof(g.config.MaxProofBytes, signature, core.InvalidToken, jwt.ParseJpop)
	if err != nil {
		return err
	}
	into.Token = []byte(token)
	into.Proof = proof
	return nil
}

func (g *Guard) jpopChallenge(string) []string {
	return []string{parameter("nonce", g.config.Verifier.JpopNonce())}
}

// readBearer takes the client's TLS certificate as the proof, if there is one. It ignores a DPoP header
// (RFC 9449 §7.2).
func (g *Guard) readBearer(m *message, credentials string, into *verifier.Request) error {
	certificate, err := g.location.clientCertificate(m.request)
	if err != nil {
		return err
	}
	into.Token = []byte(credentials)
	if len(certificate.Chain) > 0 {
		into.Proof = &certificate
	}
	return nil
}

// realmChallenge is for a scheme without parameters of its own. RFC 6750 §3 demands at least one.
func (g *Guard) realmChallenge(metadataURL string) []string {
	return withResourceMetadata(metadataURL, parameter("realm", "edgeauth"))
}
