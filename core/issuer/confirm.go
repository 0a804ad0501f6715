package issuer

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/clientcert"
)

// bySecretKey binds the token to a new symmetric key. With an ACE profile it is that profile's kind of key,
// which has the 16 bytes that small DTLS stacks accept.
func (b *binding) bySecretKey(ctx context.Context) (core.Confirmation, error) {
	if b.hasOffer() {
		return core.Confirmation{}, core.Refuse(core.UnsupportedPoPKey,
			"this client's tokens get a symmetric key, so it must offer none")
	}
	usual := core.HS256
	if b.response.Profile != "" && len(b.request.Algorithms) == 0 {
		usual = b.response.Profile.Traits().KeyAlgorithm
	}
	key, err := b.makeKey(ctx, usual, func(algorithm core.Algorithm) bool { return algorithm == core.HS256 })
	return core.Confirmation{Key: key}, err
}

// asksForUpdate reports whether the request names the symmetric key of a live association, to update its access rights.
func (b *binding) asksForUpdate() bool {
	cnf := b.request.Confirmation
	if cnf == nil || !cnf.HasOnlyKeyID() {
		return false
	}
	usesDPoP := b.proven != nil || b.client.RequireDPoP
	namesRegisteredKey := b.client.Key != nil && b.client.Key.ID() == cnf.KeyID
	return needsProfile(b.request) && !usesDPoP && !namesRegisteredKey
}

// byEarlierKey binds the token to the symmetric key of an earlier token (RFC 9202 §4, RFC 9203 §3.1).
func (b *binding) byEarlierKey() (core.Confirmation, error) {
	id := b.request.Confirmation.KeyID
	profile := b.issued.profileOfKey(keyNameOf(b.claims, id), b.config.Now())
	wantsOtherProfile := b.request.Profile != "" && b.request.Profile != profile
	if profile == "" || wantsOtherProfile {
		code := cmp.Or(b.response.Profile.Traits().UnknownKeyCode, core.UnsupportedPoPKey)
		return core.Confirmation{}, core.Refuse(code,
			"the kid is not registered for this client, and names no key that it recently got for this audience")
	}
	b.response.Profile = profile
	return core.Confirmation{KeyID: id}, nil
}

// publicKey returns the offered key. Without an offer it returns the client's registered key, if the operator has
// set a confirmation method for the client. Otherwise it generates a key pair.
func (b *binding) publicKey(ctx context.Context) (*core.Key, error) {
	key := b.offer.Key
	if !b.hasOffer() && b.client.Confirmation != "" {
		key = b.client.Key
	}
	if key != nil {
		fitsKey := func(algorithm core.Algorithm) bool { return algorithm == key.Algorithm() }
		return key, b.pickAlgorithm(key.Algorithm(), fitsKey)
	}
	if b.hasOffer() || b.request.Policies().RegisteredKeysOnly {
		return nil, core.Refuse(core.UnsupportedPoPKey,
			"this token needs the whole public key; send it, or register it for this client")
	}
	return b.makeKey(ctx, core.ES256, core.Algorithm.IsSignature)
}

// byKey puts the whole public key into the token.
func (b *binding) byKey(ctx context.Context) (core.Confirmation, error) {
	key, err := b.publicKey(ctx)
	return core.Confirmation{Key: key}, err
}

// byThumbprint names the key by its COSE thumbprint in a CWT, and by its JWK thumbprint otherwise.
func (b *binding) byThumbprint(ctx context.Context) (core.Confirmation, error) {
	isCWT := b.response.Format == core.CWT
	offersOnlyThumbprint := b.offer.Key == nil && b.offer.JWKThumbprint != nil
	if offersOnlyThumbprint && !isCWT {
		return core.Confirmation{JWKThumbprint: b.offer.JWKThumbprint}, b.pickAlgorithm("", core.Algorithm.IsSignature)
	}
	key, err := b.publicKey(ctx)
	if err != nil {
		return core.Confirmation{}, err
	}
	if isCWT {
		return core.Confirmation{COSEThumbprint: new(key.COSEThumbprint())}, nil
	}
	return core.Confirmation{JWKThumbprint: new(key.JWKThumbprint())}, nil
}

// byKeyID names the client's registered key by its ID, and any other key by its thumbprint (RFC 7800 §3.4).
// It never copies an ID that the request chose.
func (b *binding) byKeyID(ctx context.Context) (core.Confirmation, error) {
	key, err := b.publicKey(ctx)
	if err != nil {
		return core.Confirmation{}, err
	}
	hasRegisteredID := key.Equal(b.client.Key) && b.client.Key.ID() != ""
	isPairwise := b.resource.PairwiseSalt != nil
	if hasRegisteredID && !isPairwise {
		return core.Confirmation{KeyID: b.client.Key.ID()}, nil
	}
	return core.Confirmation{KeyID: key.JWKThumbprint().String()}, nil
}

// fitsOffer reports whether published is the offered key. Without an offer, every key fits.
func (b *binding) fitsOffer(published core.PublishedKey) bool {
	return !b.hasOffer() || b.isOffered(published.Key)
}

// byKeySet names the client's JWK Set and the key's ID in it, which RFC 7800 §3.5 demands if the set has several keys.
func (b *binding) byKeySet(ctx context.Context) (core.Confirmation, error) {
	wanted := b.fitsOffer
	usesCertificate := !b.hasOffer() && !b.wantsIssuedKey() && len(b.request.Chain) > 0
	if usesCertificate {
		wanted = withCertificate(b.request.Chain[0])
		b.response.Type = core.TokenTypeBearer
	}
	found, members, err := b.findPublished(ctx, b.client, wanted)
	if errors.Is(err, core.ErrNotFound) {
		return core.Confirmation{}, errNotRegistered()
	}
	if err != nil {
		return core.Confirmation{}, err
	}
	requestNamesKey := b.hasOffer() || usesCertificate
	if members > 1 && (!requestNamesKey || found.Key.ID() == "") {
		return core.Confirmation{}, core.Refuse(core.UnsupportedPoPKey,
			"the client's JWK Set has several keys; give each a kid, and name one in req_cnf")
	}
	b.offer = core.Confirmation{Key: found.Key}
	_, err = b.publicKey(ctx)
	return core.Confirmation{KeySetURL: b.client.KeySetURL, KeyID: found.Key.ID()}, err
}

// byClientID names the client, whose registered keys the resource server looks up.
func (b *binding) byClientID(ctx context.Context) (core.Confirmation, error) {
	key := b.client.Key
	if key == nil {
		found, _, err := b.findPublished(ctx, b.client, b.fitsOffer)
		if err != nil && !errors.Is(err, core.ErrNotFound) {
			return core.Confirmation{}, err
		}
		key = found.Key
	}
	if key == nil || b.hasOffer() && !b.isOffered(key) {
		return core.Confirmation{}, errNotRegistered()
	}
	b.offer = core.Confirmation{Key: key}
	_, err := b.publicKey(ctx)
	return core.Confirmation{ClientID: b.client.ID}, err
}

// needCertificate checks that the token can be bound to a TLS certificate, and sets the token type for that.
func (b *binding) needCertificate() error {
	if len(b.request.Chain) == 0 || b.hasOffer() {
		return core.Refuse(core.InvalidRequest,
			"this client's tokens are bound to its TLS certificate; show one, and offer no other key")
	}
	b.response.Type = core.TokenTypeBearer
	return nil
}

// byCertificate binds the token to the hash of the client's TLS certificate (RFC 8705 §3).
func (b *binding) byCertificate(context.Context) (core.Confirmation, error) {
	if err := b.needCertificate(); err != nil {
		return core.Confirmation{}, err
	}
	thumbprint := core.Thumbprint(sha256.Sum256(b.request.Chain[0].Raw))
	return core.Confirmation{CertificateThumbprint: &thumbprint}, nil
}

// byName binds the token to the subject of the client's TLS certificate. It validates the chain first,
// since a client could otherwise have a token bound to another party's name.
func (b *binding) byName(context.Context) (core.Confirmation, error) {
	if err := b.needCertificate(); err != nil {
		return core.Confirmation{}, err
	}
	if err := clientcert.Verify(b.request.Chain, b.config.ClientCAs, b.config.Now()); err != nil {
		return core.Confirmation{}, core.Refuse(core.InvalidRequest, "the client certificate is not valid: %v", err)
	}
	name := clientcert.Name(b.request.Chain[0])
	if name == "" {
		return core.Confirmation{}, core.Refuse(core.InvalidRequest, "the client certificate has no subject")
	}
	return core.Confirmation{DistinguishedName: name}, nil
}
