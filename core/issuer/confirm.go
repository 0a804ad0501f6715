package issuer

import (
	"context"
	"crypto/sha256"
	"errors"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/clientcert"
)

// bySecretKey keeps to the 16 bytes of small DTLS stacks where an ACE profile is in play.
func (b *binding) bySecretKey(ctx context.Context) (core.Confirmation, error) {
	if b.hasOffer() {
		return core.Confirmation{}, core.Refuse(core.UnsupportedPoPKey, "this client's tokens get a symmetric key, so it must offer none")
	}
	usual := core.HS256
	if b.response.Profile != "" && len(b.request.Algorithms) == 0 {
		usual = map[core.Profile]core.Algorithm{core.CoAPDTLS: core.PSK, core.CoAPOSCORE: core.MasterSecret}[b.response.Profile]
	}
	key, err := b.makeKey(ctx, usual, func(algorithm core.Algorithm) bool { return algorithm == core.HS256 })
	return core.Confirmation{Key: key}, err
}

// asksForUpdate reports whether the request names the symmetric key of a live association.
func (b *binding) asksForUpdate() bool {
	r, cnf := b.request, b.request.Confirmation
	return (r.Constrained || r.Profile != "") && b.proven == nil && !b.client.RequireDPoP &&
		cnf != nil && cnf.KeyID != "" && *cnf == core.Confirmation{KeyID: cnf.KeyID} &&
		(b.client.Key == nil || b.client.Key.ID() != cnf.KeyID)
}

// byEarlierKey follows RFC 9202 §4 and RFC 9203 §3.1, which differ in their errors.
func (b *binding) byEarlierKey() (core.Confirmation, error) {
	id := b.request.Confirmation.KeyID
	profile := b.issued.profileOfKey(keyNameOf(b.claims, id), b.config.Now())
	if profile == "" || b.request.Profile != "" && b.request.Profile != profile {
		code := core.UnsupportedPoPKey
		if b.response.Profile == core.CoAPOSCORE {
			code = core.InvalidRequest
		}
		return core.Confirmation{}, core.Refuse(code, "the kid is not registered for this client, nor that of a key that it has lately got for this audience")
	}
	b.response.Profile = profile
	return core.Confirmation{KeyID: id}, nil
}

// publicKey returns the offered key. Without an offer it is the registered one,
// if the operator has chosen how to name that, and else a new one.
func (b *binding) publicKey(ctx context.Context) (*core.Key, error) {
	key := b.offer.Key
	if !b.hasOffer() && b.client.Confirmation != "" {
		key = b.client.Key
	}
	switch {
	case key != nil:
		return key, b.pickAlgorithm(key.Algorithm(), func(algorithm core.Algorithm) bool { return algorithm == key.Algorithm() })
	case b.hasOffer() || b.request.Constrained:
		return nil, core.Refuse(core.UnsupportedPoPKey, "this token needs the whole public key; send it, or register it for this client")
	}
	return b.makeKey(ctx, core.ES256, core.Algorithm.IsSignature)
}

func (b *binding) byKey(ctx context.Context) (core.Confirmation, error) {
	key, err := b.publicKey(ctx)
	return core.Confirmation{Key: key}, err
}

func (b *binding) byThumbprint(ctx context.Context) (core.Confirmation, error) {
	isCWT := b.response.Format == core.CWT
	if b.offer.Key == nil && b.offer.JWKThumbprint != nil && !isCWT {
		return core.Confirmation{JWKThumbprint: b.offer.JWKThumbprint}, b.pickAlgorithm("", core.Algorithm.IsSignature)
	}
	key, err := b.publicKey(ctx)
	switch {
	case err != nil:
		return core.Confirmation{}, err
	case isCWT:
		return core.Confirmation{COSEThumbprint: new(key.COSEThumbprint())}, nil
	}
	return core.Confirmation{JWKThumbprint: new(key.JWKThumbprint())}, nil
}

// byKeyID never copies an ID that the client chose. Any but a registered key
// goes by its thumbprint (RFC 7800 §3.4).
func (b *binding) byKeyID(ctx context.Context) (core.Confirmation, error) {
	key, err := b.publicKey(ctx)
	switch {
	case err != nil:
		return core.Confirmation{}, err
	case key.Equal(b.client.Key) && b.client.Key.ID() != "" && b.resource.PairwiseSalt == nil:
		return core.Confirmation{KeyID: b.client.Key.ID()}, nil
	}
	return core.Confirmation{KeyID: key.JWKThumbprint().String()}, nil
}

// byKeySet names the key within the set, as RFC 7800 §3.5 demands if there are several.
func (b *binding) byKeySet(ctx context.Context) (core.Confirmation, error) {
	wanted, named := func(published core.PublishedKey) bool { return !b.hasOffer() || b.isOffered(published.Key) }, b.hasOffer()
	if !b.hasOffer() && !b.wantsIssuedKey() && len(b.request.Chain) > 0 {
		wanted, named, b.response.Type = withCertificate(b.request.Chain[0]), true, core.TokenTypeBearer
	}
	found, members, err := b.findPublished(ctx, b.client, wanted)
	switch {
	case errors.Is(err, core.ErrNotFound):
		return core.Confirmation{}, errNotRegistered()
	case err != nil:
		return core.Confirmation{}, err
	case members > 1 && (!named || found.Key.ID() == ""):
		return core.Confirmation{}, core.Refuse(core.UnsupportedPoPKey, "the client's JWK Set has several keys; give each a kid, and name one in req_cnf")
	}
	b.offer = core.Confirmation{Key: found.Key}
	_, err = b.publicKey(ctx)
	return core.Confirmation{KeySetURL: b.client.KeySetURL, KeyID: found.Key.ID()}, err
}

func (b *binding) byClientID(ctx context.Context) (core.Confirmation, error) {
	key := b.client.Key
	if key == nil {
		found, _, err := b.findPublished(ctx, b.client, func(published core.PublishedKey) bool { return !b.hasOffer() || b.isOffered(published.Key) })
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

func (b *binding) needCertificate() error {
	if len(b.request.Chain) == 0 || b.hasOffer() {
		return core.Refuse(core.InvalidRequest, "this client's tokens are bound to its TLS certificate; show one, and offer no other key")
	}
	b.response.Type = core.TokenTypeBearer
	return nil
}

// byCertificate follows RFC 8705 §3.
func (b *binding) byCertificate(context.Context) (core.Confirmation, error) {
	if err := b.needCertificate(); err != nil {
		return core.Confirmation{}, err
	}
	return core.Confirmation{CertificateThumbprint: new(core.Thumbprint(sha256.Sum256(b.request.Chain[0].Raw)))}, nil
}

// byName validates the chain, or a client could have a token bound to another's name.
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
