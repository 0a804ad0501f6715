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

// chooseEncoding lets the resource's wishes go before the client's, and those before the transport's.
func chooseEncoding(client *core.Client, resource *core.Resource, request *core.TokenRequest, wanted core.Format) (core.Format, core.Profile, error) {
	usual := core.JWT
	if request.Constrained {
		usual = core.CWT
	}
	format := cmp.Or(resource.Format, wanted, client.Format, usual)
	if wanted != "" && format != wanted {
		return "", "", core.Refuse(core.InvalidTarget, "audience %q takes only the format %s", resource.Audience, format)
	}
	profile := cmp.Or(resource.Profile, client.Profile)
	// A CWT goes to CoAP, unless the request shows that it is for HTTP.
	forCoAP := request.Constrained || request.Profile != "" || format == core.CWT && request.Type == "" && len(request.Algorithms) == 0
	if profile == "" && forCoAP {
		profile = cmp.Or(request.UsualProfile, core.CoAPDTLS)
		if request.Profile == core.CoAPDTLS || request.Profile == core.CoAPOSCORE {
			profile = request.Profile
		}
	}
	if request.Profile != "" && request.Profile != profile {
		return "", "", core.Refuse(core.IncompatibleProfiles, "audience %q is reached with the profile %s", resource.Audience, profile)
	}
	return format, profile, nil
}

func (i *Issuer) seal(ctx context.Context, format core.Format, client *core.Client, resource *core.Resource, claims *core.Claims) ([]byte, error) {
	index := slices.IndexFunc(i.config.Codecs, func(codec core.Codec) bool { return codec.Format() == format })
	if index < 0 {
		return nil, fmt.Errorf("the issuer has no codec for %s", format)
	}
	shared, now := resource.SharedKeys, i.config.Now()
	protection := core.Protection{
		Signing: shared.Active(core.HS256, now), Encryption: shared.Active(shared.Cipher(), now),
		Nested: resource.Encrypt, WrapKey: client.Confirmation == core.ByWrappedKey,
	}
	// Input material cannot be encrypted by itself, so the whole token is (RFC 9203 §3.2).
	if key := claims.Confirmation.Key; key != nil && key.Algorithm() == core.MasterSecret {
		protection.Nested, protection.WrapKey = protection.Nested || format == core.JWT, false
	}
	var err error
	if algorithm := cmp.Or(resource.Algorithm, i.config.Algorithm); !algorithm.IsMAC() {
		if protection.Signing, err = i.config.Signers.SigningKey(algorithm); err != nil {
			return nil, err
		}
	} else if claims.Registered {
		return nil, core.Refuse(core.InvalidTarget, "audience %q takes MACed tokens, and a Registered JWT must be signed", resource.Audience)
	}
	token, err := i.config.Codecs[index].Seal(ctx, claims, protection)
	if err != nil {
		return nil, fmt.Errorf("sealing a token for %q: %w", resource.Audience, err)
	}
	if len(token) > i.config.MaxTokenBytes {
		return nil, core.Refuse(core.InvalidScope, "the token would have %d bytes, the limit is %d; ask for less scope", len(token), i.config.MaxTokenBytes)
	}
	return token, nil
}

// countDown follows RFC 9200 §5.10.3. One sequence serves all resource servers, to which only its order matters.
func (i *Issuer) countDown(claims *core.Claims, format core.Format) error {
	if format == core.Reference {
		return core.Refuse(core.InvalidTarget, "audience %q has no clock, so it cannot take this client's reference tokens", claims.Audience[0])
	}
	number, err := i.config.Sequence.NextNumber(claims.IssuedAt)
	const unusedBytes = 3 // of a number below 2^40
	claims.Lifetime, claims.FamilyID = claims.Expires.Sub(claims.IssuedAt), claims.Family()
	claims.ID = b64.Encode(append([]byte(claims.Audience[0]), binary.BigEndian.AppendUint64(nil, number)[unusedBytes:]...))
	return err
}
