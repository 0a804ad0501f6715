package issuer

import (
	"cmp"
	"context"
	"slices"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
)

// A binding chooses the key that one token will demand, and tells the client through response.
type binding struct {
	*Issuer
	client *core.Client
	// proven is the key of the request's DPoP proof, if the token is to be bound to that.
	proven   *core.Key
	claims   *core.Claims
	resource *core.Resource
	request  *core.TokenRequest
	response *core.TokenResponse
	// offer is the public key that the request names, or as much of it as is known.
	offer core.Confirmation
}

// confirmers has a way to name the key for each method; see confirm.go.
var confirmers = map[core.ConfirmationMethod]func(*binding, context.Context) (core.Confirmation, error){
	core.ByKey:         (*binding).byKey,
	core.ByWrappedKey:  (*binding).bySecretKey,
	core.ByThumbprint:  (*binding).byThumbprint,
	core.ByKeyID:       (*binding).byKeyID,
	core.ByKeySet:      (*binding).byKeySet,
	core.ByClientID:    (*binding).byClientID,
	core.ByCertificate: (*binding).byCertificate,
	core.ByName:        (*binding).byName,
}

func (b *binding) confirm(ctx context.Context) (confirmation core.Confirmation, err error) {
	b.response.Type = core.TokenTypePoP
	if b.asksForUpdate() {
		return b.byEarlierKey()
	}
	if err := b.readOffer(); err != nil {
		return confirmation, err
	}
	switch method := cmp.Or(b.client.Confirmation, b.usualMethod()); {
	case method == "":
		b.response.Type = core.TokenTypeBearer
	case confirmers[method] == nil:
		return confirmation, core.Refuse(core.ServerError, "the client's confirmation method %q is unknown", method)
	default:
		if err := b.checkExpressible(method); err != nil {
			return confirmation, err
		}
		if confirmation, err = confirmers[method](b, ctx); err != nil {
			return confirmation, err
		}
	}
	if b.claims.Registered {
		b.response.Type = core.TokenTypeRegistered
	}
	if wanted := b.request.Type; wanted != "" && wanted != b.response.Type {
		return confirmation, core.Refuse(core.InvalidTokenType, "token_type %.20q cannot be had; this request gets a %s token", wanted, b.response.Type)
	}
	if b.response.Type != core.TokenTypePoP {
		b.response.Algorithm = ""
	} else if confirmation.Key == nil || !confirmation.Key.IsSecret() {
		if b.response.Profile == core.CoAPOSCORE && (b.request.Constrained || b.request.Profile != "") {
			return confirmation, core.Refuse(core.UnsupportedPoPKey, "the profile coap_oscore takes no public key")
		}
		b.response.ResourceKey = b.resource.Key // RFC 9201 §3.2
	}
	return confirmation, nil
}

func (b *binding) readOffer() (err error) {
	request := b.request
	switch {
	case b.proven != nil && request.Confirmation != nil:
		return core.Refuse(core.InvalidRequest, "the request offers a key twice: in a proof and in a parameter")
	case b.proven != nil:
		b.response.Type = core.TokenTypeDPoP
		b.offer.Key = b.proven
		return nil
	case b.client.RequireDPoP:
		return core.Refuse(core.InvalidRequest, "this client must send a DPoP proof")
	case request.Confirmation == nil:
		return nil
	}
	b.offer = *request.Confirmation
	if b.offer != (core.Confirmation{Key: b.offer.Key, KeyID: b.offer.KeyID, JWKThumbprint: b.offer.JWKThumbprint, COSEThumbprint: b.offer.COSEThumbprint}) {
		return core.Refuse(core.UnsupportedPoPKey, "req_cnf must hold a public key, its thumbprint or its kid")
	}
	if b.offer.Key != nil && !b.offer.Key.Algorithm().IsSignature() {
		// RFC 9201 §3.1
		return core.Refuse(core.UnsupportedPoPKey, "req_cnf must hold a signing key; leave it out to get a fresh symmetric one")
	}
	if keys := b.client.Keys(); slices.ContainsFunc(keys, b.isOffered) {
		b.offer = core.Confirmation{Key: keys[slices.IndexFunc(keys, b.isOffered)]}
	} else if request.Constrained {
		return errNotRegistered() // RFC 9202 §3.2.1
	} else if algorithm := b.firstAlgorithm(isRSA); algorithm != "" && b.offer.Key != nil && isRSA(b.offer.Key.Algorithm()) {
		// An RSA key can serve either algorithm, and the token will say which.
		b.offer.Key, err = core.NewPublicKey(b.offer.Key.ID(), algorithm, b.offer.Key.Public())
	}
	return err
}

func isRSA(algorithm core.Algorithm) bool { return algorithm == core.RS256 || algorithm == core.PS256 }

func errNotRegistered() error {
	return core.Refuse(core.UnsupportedPoPKey, "the request must name a public key that is registered for this client")
}

func (b *binding) hasOffer() bool { return b.offer != core.Confirmation{} }

// isOffered is asked only of the client's registered keys, so their IDs can be believed.
func (b *binding) isOffered(key *core.Key) bool {
	return b.offer.Confirms(key) || key != nil && b.hasOffer() && b.offer == core.Confirmation{KeyID: key.ID()}
}

// wantsIssuedKey reports whether the request asks for a token that is proved with a key, and not with TLS.
func (b *binding) wantsIssuedKey() bool {
	r := b.request
	return r.Type == core.TokenTypePoP || len(r.Algorithms) > 0 || r.Constrained || r.Profile != ""
}

// usualMethod returns "" for a bearer token.
func (b *binding) usualMethod() core.ConfirmationMethod {
	switch key := b.offer.Key; {
	case b.proven != nil:
		// The proof carries the key, so the token only has to name it (RFC 9449
		// §6.1). Few CWT stacks know ckt, so a small key goes in whole.
		if b.response.Format == core.CWT && !isRSA(key.Algorithm()) {
			return core.ByKey
		}
		return core.ByThumbprint
	case key != nil:
		return core.ByKey
	case b.hasOffer():
		return core.ByThumbprint
	case b.wantsIssuedKey():
		if b.firstAlgorithm(canProve).IsSignature() {
			return core.ByKey
		}
	case len(b.request.Chain) > 0:
		return core.ByCertificate
	case b.resource.AllowBearer:
		return ""
	}
	return core.ByWrappedKey
}

func (b *binding) checkExpressible(method core.ConfirmationMethod) error {
	if method != core.ByKeySet && method != core.ByClientID && method != core.ByName {
		return nil
	}
	if b.response.Format == core.CWT {
		return core.Refuse(core.UnsupportedPoPKey, "this client's tokens are confirmed by %s, which a CWT cannot express", method)
	}
	if b.resource.PairwiseSalt != nil {
		return core.Refuse(core.UnsupportedPoPKey, "this client's tokens are confirmed by %s, which would name it to a pairwise resource", method)
	}
	return nil
}

func canProve(algorithm core.Algorithm) bool {
	return algorithm.IsSignature() || algorithm == core.HS256
}

// firstAlgorithm returns "" if none of the request's fits.
func (b *binding) firstAlgorithm(fits func(core.Algorithm) bool) core.Algorithm {
	if index := slices.IndexFunc(b.request.Algorithms, fits); index >= 0 {
		return b.request.Algorithms[index]
	}
	return ""
}

// pickAlgorithm settles the response's algorithm, which is usual if the request names none.
func (b *binding) pickAlgorithm(usual core.Algorithm, fits func(core.Algorithm) bool) error {
	b.response.Algorithm = usual
	if len(b.request.Algorithms) == 0 {
		return nil
	}
	if b.response.Algorithm = b.firstAlgorithm(fits); b.response.Algorithm == "" {
		return core.Refuse(core.InvalidRequest, "alg lists no algorithm that this token's key can serve, such as %s", cmp.Or(usual, core.ES256))
	}
	return nil
}

// makeKey makes the token's key, which goes to the client and is then forgotten.
func (b *binding) makeKey(ctx context.Context, usual core.Algorithm, fits func(core.Algorithm) bool) (key *core.Key, err error) {
	if err := b.pickAlgorithm(usual, fits); err != nil {
		return nil, err
	}
	if isRSA(b.response.Algorithm) {
		select {
		case b.slowKeys <- struct{}{}:
			defer func() { <-b.slowKeys }()
		case <-ctx.Done():
			return nil, core.Refuse(core.TemporarilyUnavailable, "the server is busy making RSA keys")
		}
	}
	b.response.EncryptKeyTo = b.client.EncryptionKey
	b.response.Key, err = core.GenerateKey(secret.Text(6), b.response.Algorithm)
	return b.response.Key, err
}
