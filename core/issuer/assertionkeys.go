package issuer

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/core"
)

// readAssertion parses an assertion without verifying it.
func (i *Issuer) readAssertion(
	format core.AssertionFormat, text string, code core.Code,
) (*core.SealedAssertion, error) {
	readsFormat := func(reader core.AssertionReader) bool { return reader.Format() == format }
	index := slices.IndexFunc(i.config.Assertions, readsFormat)
	if index < 0 {
		return nil, core.Refuse(code, "this server reads no %s assertions", format)
	}
	unverified, err := i.config.Assertions[index].Read(text)
	if err != nil {
		return nil, core.Refuse(code, "the assertion is malformed: %v", err)
	}
	return unverified, nil
}

// openAssertion verifies an assertion with keys, and then with those at keySetURL. If none of them
// has signed it, the error is core.ErrOtherKey.
func (i *Issuer) openAssertion(
	ctx context.Context, unverified *core.SealedAssertion, keys []*core.Key, keySetURL string, code core.Code,
) (*core.Assertion, error) {
	// hasSigned leaves the result of its latest attempt in these two.
	var assertion *core.Assertion
	openErr := core.ErrOtherKey
	hasSigned := func(key *core.Key) bool {
		namesOtherKey := unverified.KeyID != "" && key.ID() != "" && key.ID() != unverified.KeyID
		if namesOtherKey {
			return false
		}
		assertion, openErr = unverified.Open(key)
		return !errors.Is(openErr, core.ErrOtherKey)
	}
	found := slices.ContainsFunc(keys, hasSigned)
	if !found && keySetURL != "" && i.config.KeySets != nil {
		wanted := func(published core.PublishedKey) bool { return hasSigned(published.Key) }
		_, _, err := i.config.KeySets.FindKey(ctx, keySetURL, wanted)
		if err != nil && !errors.Is(err, core.ErrNotFound) {
			return nil, recode(err, code)
		}
	}
	if errors.Is(openErr, core.ErrOtherKey) {
		return nil, openErr
	}
	if openErr != nil {
		return nil, core.Refuse(code, "what was signed is not acceptable: %v", openErr)
	}
	return assertion, nil
}

// openTrusted verifies what an outside issuer has signed. It refuses with untrusted if the issuer
// is not trusted for purpose or for the assertion's subject, and otherwise with code.
func (i *Issuer) openTrusted(
	ctx context.Context, unverified *core.SealedAssertion, purpose core.TrustPurpose, untrusted, code core.Code,
) (*core.TrustedIssuer, *core.Assertion, error) {
	trusted, err := i.findTrusted(ctx, unverified.Issuer, purpose, untrusted)
	if err != nil {
		return nil, nil, err
	}
	assertion, err := i.openAssertion(ctx, unverified, trusted.Keys, trusted.KeySetURL, code)
	if err != nil && !errors.Is(err, core.ErrOtherKey) {
		return nil, nil, err
	}
	if err != nil || assertion.Issuer != trusted.Name {
		const hint = "the signature does not verify under a key of %.100q, each of which has one algorithm"
		return nil, nil, core.Refuse(code, hint, trusted.Name)
	}
	if purpose == core.ForStatements { // which need not have a subject; see checkStatement
		return trusted, assertion, nil
	}
	// Statements are public, so no JWT may pass as both (RFC 8725 §3.12).
	if trusted.IsFor(core.ForStatements) && hasType(assertion) && isSoftwareStatement(assertion) {
		const hint = "the JWT has client metadata, so it is a software statement and no assertion"
		return nil, nil, core.Refuse(code, hint)
	}
	if !trusted.Admits(assertion.Subject) {
		return nil, nil, errSubjectNotTrusted(untrusted, assertion.Subject)
	}
	return trusted, assertion, nil
}

func (i *Issuer) findTrusted(
	ctx context.Context, name string, purpose core.TrustPurpose, code core.Code,
) (*core.TrustedIssuer, error) {
	trusted, err := i.config.Trust.TrustedIssuer(ctx, name)
	found, err := exists(err)
	if err != nil {
		return nil, err
	}
	if found && trusted.IsFor(purpose) {
		return trusted, nil
	}
	if !found {
		_, err := i.config.Trust.TrustedIssuer(ctx, toggleFinalSlash(name))
		if err == nil {
			return nil, errFinalSlash(code, name)
		}
	}
	return nil, core.Refuse(code, "the issuer %.100q is not trusted for %s", name, purpose)
}

func toggleFinalSlash(name string) string {
	if without, had := strings.CutSuffix(name, "/"); had {
		return without
	}
	return name + "/"
}

// errFinalSlash names a common mistake. Issuers are compared exactly (RFC 7523 §3).
func errFinalSlash(code core.Code, name string) error {
	return core.Refuse(code, "the issuer %.100q is not trusted; the trusted one differs only by a final slash", name)
}

func errSubjectNotTrusted(code core.Code, subject string) error {
	return core.Refuse(code, "the subject %.100q matches no pattern for which its issuer is trusted", subject)
}

// secretKeysOf returns the client's secrets as MAC keys; see core.Client.DrawSecrets.
func (i *Issuer) secretKeysOf(client *core.Client) (keys []*core.Key) {
	for _, hash := range client.SecretHashes(i.config.Now()) {
		if client.Auth.HasSecret() && hash != (core.SecretHash{}) {
			key, _ := core.NewSecretKey("", core.HS256, hash[:]) // it has the right length
			keys = append(keys, key)
		}
	}
	return keys
}
