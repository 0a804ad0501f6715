package verifier

import (
	"bytes"
	"context"
	"crypto/sha256"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/reqhash"
	"github.com/edgeauth/edgeauth/internal/wire/urlnorm"
)

// checkPlacement refuses a signed request that travels in the body which it claims to cover (§4.2 of the draft).
// Otherwise an attacker could change a body by moving the proof from the header into it.
func checkPlacement(proof core.Proof) error {
	signed, isSignedRequest := proof.(*core.PoPProof)
	if isSignedRequest && signed.InBody && signed.BodyHash != nil {
		return core.Refuse(core.InvalidToken, "a signed request in a form cannot have b")
	}
	return nil
}

// checkPoP follows draft-ietf-oauth-signed-http-request §5. It reads the body
// last, so that only the key's holder can make the server buffer one.
func (v *Verifier) checkPoP(ctx context.Context, p *presentation, proof *core.PoPProof) error {
	target := new(p.Target) // a copy; otherwise p would move to the heap, for every kind of proof
	if target.Message == nil || proof.Token != string(p.Token) {
		return core.Refuse(core.InvalidToken, "the signed request is not for this token and transport")
	}
	if proof.Method != target.Method {
		return core.Refuse(core.InvalidToken,
			"the signed method is %.20q, and the request's is %.20s", proof.Method, target.Method)
	}
	isSignedURL := func(url string) bool { return urlnorm.HasHostAndPath(url, proof.Host, proof.Path) }
	if !slices.ContainsFunc(target.URLs, isSignedURL) {
		return errWrongURL(core.InvalidToken, "the signed host and path are", proof.Host+proof.Path, target.URLs)
	}
	if err := v.checkAge(proof.IssuedAt, p.now, core.InvalidToken); err != nil {
		return err
	}
	key, err := v.checkSignedByBoundKey(ctx, p, &proof.Signature)
	if err != nil {
		return err
	}
	for _, check := range []func(*core.Target, *core.PoPProof) error{checkQuery, checkHeaders, checkBody} {
		if err := check(target, proof); err != nil {
			return err
		}
	}
	p.coversToken = true
	id := proof.ID
	if id == "" {
		id = string(proof.Signed)
	}
	return v.consume(p, key, id, proof.IssuedAt, core.InvalidToken)
}

func checkQuery(target *core.Target, proof *core.PoPProof) error {
	hash, uncovered := reqhash.Query(target.Message.Query(), proof.Query.Names)
	lacksSignedParameter := hash == nil
	hashDiffers := proof.Query.Hash != nil && !bytes.Equal(hash, proof.Query.Hash)
	if lacksSignedParameter || hashDiffers {
		return core.Refuse(core.InvalidToken, "the query does not match the signed q")
	}
	if uncovered > 0 && !target.AllowUnsignedContent {
		return core.Refuse(core.InvalidToken,
			"q must cover the whole query, and leaves out %d of its parameters", uncovered)
	}
	return nil
}

func checkHeaders(target *core.Target, proof *core.PoPProof) error {
	for _, required := range target.SignedHeaders {
		isRequired := func(name string) bool { return strings.EqualFold(name, required) }
		if !slices.ContainsFunc(proof.Headers.Names, isRequired) {
			return core.Refuse(core.InvalidToken, "the resource needs h to cover the header %s", required)
		}
	}
	if proof.Headers.Hash == nil {
		return nil
	}
	// The draft's text joins lines with LF, and its example with CRLF.
	for _, newline := range []string{"\n", "\r\n"} {
		hash := reqhash.Headers(proof.Headers.Names, target.Message.Header, newline)
		if hash != nil && bytes.Equal(hash, proof.Headers.Hash) {
			return nil
		}
	}
	return core.Refuse(core.InvalidToken, "the headers do not match the signed h")
}

func checkBody(target *core.Target, proof *core.PoPProof) error {
	isSigned := proof.BodyHash != nil
	if !isSigned && target.AllowUnsignedContent {
		return nil
	}
	body, err := target.Message.Body()
	if err != nil {
		return err
	}
	if !isSigned && len(body) > 0 {
		return core.Refuse(core.InvalidToken,
			"b must cover the body, so the signed request belongs in the Authorization header")
	}
	hash := sha256.Sum256(body)
	if isSigned && !bytes.Equal(hash[:], proof.BodyHash) {
		return core.Refuse(core.InvalidToken, "the body does not match the signed b")
	}
	return nil
}
