package issuer

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

// chooseEncoding returns the token's format and its ACE profile, which may be empty. The resource's settings take
// precedence over the client's, and those over the request's defaults. wanted, if set, is the grant's required format.
func chooseEncoding(
	client *core.Client, resource *core.Resource, request *core.TokenRequest, wanted core.Format,
) (core.Format, core.Profile, error) {
	format := cmp.Or(resource.Format, wanted, client.Format, request.Policies().DefaultFormat, core.JWT)
	if wanted != "" && format != wanted {
		return "", "", core.Refuse(core.InvalidTarget,
			"audience %q takes only the format %s", resource.Audience, format)
	}
	profile := cmp.Or(resource.Profile, client.Profile, defaultProfile(request, format))
	if request.Profile != "" && request.Profile != profile {
		return "", "", core.Refuse(core.IncompatibleProfiles,
			"audience %q is reached with the profile %s", resource.Audience, profile)
	}
	return format, profile, nil
}

// defaultProfile returns the profile to use if neither the resource nor the client has one, or "" for an HTTP token.
// A CWT is taken to be for CoAP, unless the request has parameters that only HTTP uses.
func defaultProfile(request *core.TokenRequest, format core.Format) core.Profile {
	hasHTTPParameters := request.Type != "" || len(request.Algorithms) > 0
	isForCoAP := needsProfile(request) || format == core.CWT && !hasHTTPParameters
	if !isForCoAP {
		return ""
	}
	if slices.Contains(core.Profiles(), request.Profile) {
		return request.Profile
	}
	return cmp.Or(request.UsualProfile, core.CoAPDTLS)
}

// encodeToken turns the claims into a token of the chosen format, signed and encrypted as the resource needs it.
func (i *Issuer) encodeToken(ctx context.Context, bound *binding) ([]byte, error) {
	format := bound.response.Format
	index := slices.IndexFunc(i.config.Codecs, func(codec core.Codec) bool { return codec.Format() == format })
	if index < 0 {
		return nil, fmt.Errorf("the issuer has no codec for %s", format)
	}
	protection, err := i.chooseProtection(bound)
	if err != nil {
		return nil, err
	}
	token, err := i.config.Codecs[index].Seal(ctx, bound.claims, protection)
	if err != nil {
		return nil, fmt.Errorf("encoding a token for %q: %w", bound.resource.Audience, err)
	}
	if limit := i.config.MaxTokenBytes; len(token) > limit {
		return nil, core.Refuse(core.InvalidScope,
			"the token would have %d bytes, the limit is %d; ask for less scope", len(token), limit)
	}
	return token, nil
}

// chooseProtection returns the keys that sign and encrypt a token, and says which part of it is encrypted.
func (i *Issuer) chooseProtection(bound *binding) (core.Protection, error) {
	format := bound.response.Format
	resource := bound.resource
	claims := bound.claims
	now := i.config.Now()
	shared := resource.SharedKeys
	protection := core.Protection{
		Signing:        shared.Active(core.HS256, now),
		Encryption:     shared.Active(shared.Cipher(), now),
		Nested:         resource.Encrypt,
		WrapKey:        bound.client.Confirmation == core.ByWrappedKey,
		NamesSecretKey: bound.asksForUpdate(),
		NoCWTTag:       resource.NoCWTTag,
		IntegerClaims:  resource.IntegerClaims,
	}
	if format == core.CWT && resource.IntegerClaims && claims.Confirmation.CertificateThumbprint != nil {
		return core.Protection{}, core.Refuse(core.InvalidTarget,
			"audience %q takes only integer keys, and x5t#S256 has none; bind the token to a key", resource.Audience)
	}
	if core.ProfileOfKey(claims.Confirmation.Key).Traits().EncryptsWholeToken {
		protection.Nested = protection.Nested || format == core.JWT
		protection.WrapKey = false
	}
	if protection.NamesSecretKey && bound.response.Profile.Traits().EncryptsWholeToken {
		protection.WrapKey = false
	}
	algorithm := cmp.Or(resource.Algorithm, i.config.Algorithm)
	if algorithm.IsMAC() {
		if claims.Registered {
			return core.Protection{}, core.Refuse(core.InvalidTarget,
				"audience %q takes MACed tokens, and a Registered JWT must be signed", resource.Audience)
		}
		return protection, nil
	}
	signing, err := i.config.Signers.SigningKey(algorithm)
	if err != nil {
		return core.Protection{}, err
	}
	protection.Signing = signing
	return protection, nil
}

// countDown prepares claims for a resource server without a clock (RFC 9200 §5.10.3). The token gets a lifetime to
// count down, and an ID made of the audience and a sequence number. One sequence serves all resource servers, since
// they only compare the numbers' order.
func (i *Issuer) countDown(claims *core.Claims, format core.Format) error {
	audience := claims.Audience[0]
	if format == core.Reference {
		return core.Refuse(core.InvalidTarget,
			"audience %q has no clock, so it cannot take this client's reference tokens", audience)
	}
	number, err := i.config.Sequence.NextNumber(claims.IssuedAt)
	if err != nil {
		return err
	}
	const unusedBytes = 3 // of a number below 2^40
	serial := binary.BigEndian.AppendUint64(nil, number)[unusedBytes:]
	claims.Lifetime = claims.Expires.Sub(claims.IssuedAt)
	claims.FamilyID = claims.Family() // read from the old ID, before that is replaced
	claims.ID = b64.Encode(append([]byte(audience), serial...))
	return nil
}
