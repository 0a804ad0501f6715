package issuer

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

// isVerifier follows RFC 7636 §4.1.
func isVerifier(text string) bool {
	const unreserved = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-._~"
	return len(text) >= 43 && len(text) <= 128 && strings.Trim(text, unreserved) == ""
}

func s256(verifier string) string {
	hash := sha256.Sum256([]byte(verifier))
	return b64.Encode(hash[:])
}

func isSHA256(text string) bool {
	hash, err := b64.Decode(text)
	return err == nil && len(hash) == sha256.Size
}

// readChallenge returns the request's S256 challenge. It turns a plain challenge into the S256 one
// of the same verifier, so that only one kind is stored.
func readChallenge(client *core.Client, request *core.AuthorizationRequest) (string, error) {
	challenge := request.Challenge
	method := cmp.Or(request.ChallengeMethod, "plain") // RFC 7636 §4.3
	switch {
	case challenge == "":
		return "", core.Refuse(core.InvalidRequest, "code_challenge is missing; this server needs PKCE with S256")
	case method == "S256" && isSHA256(challenge):
		return challenge, nil
	case method == "S256":
		const hint = "code_challenge must be a SHA-256 hash as base64url without padding"
		return "", core.Refuse(core.InvalidRequest, hint)
	case method != "plain" || !client.AllowPlainPKCE:
		return "", core.Refuse(core.InvalidRequest, "code_challenge_method must be S256")
	case !isVerifier(challenge):
		return "", core.Refuse(core.InvalidRequest, "code_challenge must be 43 to 128 letters, digits and -._~")
	default:
		return s256(challenge), nil
	}
}

// checkVerifier follows RFC 7636 §4.6, and RFC 9700 §4.8.2 for a code without a challenge.
func checkVerifier(challenge, verifier string) error {
	switch {
	case challenge == "" && verifier == "":
		return nil
	case verifier == "":
		return core.Refuse(core.InvalidGrant, "code_verifier is missing")
	case !isVerifier(verifier):
		return core.Refuse(core.InvalidGrant, "code_verifier must be 43 to 128 letters, digits and -._~")
	case !hmac.Equal([]byte(s256(verifier)), []byte(challenge)):
		return core.Refuse(core.InvalidGrant, "code_verifier does not match the code_challenge")
	}
	return nil
}
