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
	// offer is the public key that the request names: the whole key, or only its thumbprint or kid.
	offer core.Confirmation
}

// confirmers has, for each confirmation method, the function that builds the cnf claim. They are in confirm.go.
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

// confirm returns the token's cnf claim, and sets the type and the keys of the response.
func (b *binding) confirm(ctx context.Context) (core.Confirmation, error) {
	b.response.Type = core.TokenTypePoP
	if b.asksForUpdate() {
		return b.byEarlierKey()
	}
	if err := b.readOffer(); err != nil {
		return core.Confirmation{}, err
	}
	confirmation, err := b.confirmBy(ctx, cmp.Or(b.client.Confirmation, b.usualMethod()))
	if err != nil {
		return core.Confirmation{}, err
	}
	if err := b.completeResponse(confirmation); err != nil {
		return core.Confirmation{}, err
	}
	return confirmation, nil
}

// confirmBy builds the cnf claim with one method. The empty method gives a bearer token.
func (b *binding) confirmBy(ctx context.Context, method core.ConfirmationMethod) (core.Confirmation, error) {
	if method == "" {
		b.response.Type = core.TokenTypeBearer
		return core.Confirmation{}, nil
	}
	confirmer := confirmers[method]
	if confirmer == nil {
		return core.Confirmation{}, core.Refuse(core.ServerError,
			"the client's confirmation method %q is unknown", method)
	}
	if err := b.checkExpressible(method); err != nil {
		return core.Confirmation{}, err
	}
	return confirmer(b, ctx)
}

// completeResponse checks that the client can use a token with this confirmation, and adds what it needs for that.
func (b *binding) completeResponse(confirmation core.Confirmation) error {
	response := b.response
	if b.claims.Registered {
		response.Type = core.TokenTypeRegistered
	}
	if wanted := b.request.Type; wanted != "" && wanted != response.Type {
		return core.Refuse(core.InvalidTokenType,
			"token_type %.20q is not available for this request, which gets a %s token; ask for that type or for none",
			wanted, response.Type)
	}
	if response.Type != core.TokenTypePoP {
		response.Algorithm = ""
		return nil
	}
	if confirmation.Key != nil && confirmation.Key.IsSecret() {
		return nil
	}
	if response.Profile.Traits().SymmetricOnly && needsProfile(b.request) {
		return core.Refuse(core.UnsupportedPoPKey, "the profile %s takes no public key", response.Profile)
	}
	response.ResourceKey = b.resource.Key // RFC 9201 §3.2
	return nil
}

// needsProfile reports whether a request is for an ACE profile, either by its protocol or because it names one.
func needsProfile(request *core.TokenRequest) bool {
	return request.Policies().NeedsProfile || request.Profile != ""
}

// readOffer sets b.offer from the request's DPoP proof or from its req_cnf parameter.
func (b *binding) readOffer() error {
	requested := b.request.Confirmation
	switch {
	case b.proven != nil && requested != nil:
		return core.Refuse(core.InvalidRequest, "the request offers a key twice: in a proof and in a parameter")
	case b.proven != nil:
		b.response.Type = core.TokenTypeDPoP
		b.offer.Key = b.proven
		return nil
	case b.client.RequireDPoP:
		return core.Refuse(core.InvalidRequest, "this client must send a DPoP proof")
	case requested == nil:
		return nil
	}
	b.offer = *requested
	if err := checkOffer(b.offer); err != nil {
		return err
	}
	registered := b.client.Keys()
	if index := slices.IndexFunc(registered, b.isOffered); index >= 0 {
		b.offer = core.Confirmation{Key: registered[index]}
		return nil
	}
	if b.request.Policies().RegisteredKeysOnly {
		return errNotRegistered()
	}
	return b.chooseRSAAlgorithm()
}

// checkOffer refuses a req_cnf that does not name a public signing key.
func checkOffer(offer core.Confirmation) error {
	allowedMembers := core.Confirmation{
		Key:            offer.Key,
		KeyID:          offer.KeyID,
		JWKThumbprint:  offer.JWKThumbprint,
		COSEThumbprint: offer.COSEThumbprint,
	}
	if offer != allowedMembers {
		return core.Refuse(core.UnsupportedPoPKey, "req_cnf must hold a public key, its thumbprint or its kid")
	}
	if offer.Key != nil && !offer.Key.Algorithm().IsSignature() { // RFC 9201 §3.1
		return core.Refuse(core.UnsupportedPoPKey,
			"req_cnf must hold a signing key; leave it out to get a fresh symmetric one")
	}
	return nil
}

// chooseRSAAlgorithm gives an offered RSA key the first RSA algorithm that the request lists.
// Such a key works with both RS256 and PS256, and the token must say which one applies.
func (b *binding) chooseRSAAlgorithm() error {
	offered := b.offer.Key
	algorithm := b.firstAlgorithm(isRSA)
	if algorithm == "" || offered == nil || !isRSA(offered.Algorithm()) {
		return nil
	}
	key, err := core.NewPublicKey(offered.ID(), algorithm, offered.Public())
	if err != nil {
		return err
	}
	b.offer.Key = key
	return nil
}

func isRSA(algorithm core.Algorithm) bool { return algorithm == core.RS256 || algorithm == core.PS256 }

func errNotRegistered() error {
	return core.Refuse(core.UnsupportedPoPKey, "the request must name a public key that is registered for this client")
}

func (b *binding) hasOffer() bool { return b.offer != core.Confirmation{} }

// isOffered reports whether the request names key. It is only called with the client's registered keys,
// so a match by key ID can be trusted.
func (b *binding) isOffered(key *core.Key) bool {
	namedByID := key != nil && b.offer.HasOnlyKeyID() && b.offer.KeyID == key.ID()
	return namedByID || b.offer.Confirms(key)
}

// wantsIssuedKey reports whether the request asks for a token that is proved with a key, and not with TLS.
func (b *binding) wantsIssuedKey() bool {
	r := b.request
	return r.Type == core.TokenTypePoP || len(r.Algorithms) > 0 || needsProfile(r)
}

// usualMethod returns the confirmation method for a client that is not registered with one, or "" for a bearer token.
func (b *binding) usualMethod() core.ConfirmationMethod {
	switch key := b.offer.Key; {
	case b.proven != nil:
		// The proof carries the key, so the token only has to name it (RFC 9449
		// §6.1). Few CWT stacks know ckt, so a CWT gets the whole key if it is small.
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
	case b.mayBeBearer():
		return ""
	}
	return core.ByWrappedKey
}

// mayBeBearer reports whether the operator allows bearer tokens: for all clients of the resource, or for this one.
func (b *binding) mayBeBearer() bool {
	isOwnResource := b.resource.Audience == b.config.OwnAudience
	return b.resource.AllowBearer || b.client.AllowBearer && isOwnResource
}

// checkExpressible refuses a method that names the client, if the token cannot or must not carry that name.
func (b *binding) checkExpressible(method core.ConfirmationMethod) error {
	if method != core.ByKeySet && method != core.ByClientID && method != core.ByName {
		return nil
	}
	if b.response.Format == core.CWT {
		return core.Refuse(core.UnsupportedPoPKey,
			"this client's tokens are confirmed by %s, which a CWT cannot express", method)
	}
	if b.resource.PairwiseSalt != nil {
		return core.Refuse(core.UnsupportedPoPKey,
			"this client's tokens are confirmed by %s, which would name it to a pairwise resource", method)
	}
	return nil
}

func canProve(algorithm core.Algorithm) bool {
	return algorithm.IsSignature() || algorithm == core.HS256
}

// firstAlgorithm returns the first of the request's algorithms that fits, or "" if none does.
func (b *binding) firstAlgorithm(fits func(core.Algorithm) bool) core.Algorithm {
	if index := slices.IndexFunc(b.request.Algorithms, fits); index >= 0 {
		return b.request.Algorithms[index]
	}
	return ""
}

// pickAlgorithm sets the response's algorithm to the first of the request's algorithms that fits.
// If the request lists none, the algorithm is usual.
func (b *binding) pickAlgorithm(usual core.Algorithm, fits func(core.Algorithm) bool) error {
	if len(b.request.Algorithms) == 0 {
		b.response.Algorithm = usual
		return nil
	}
	b.response.Algorithm = b.firstAlgorithm(fits)
	if b.response.Algorithm == "" {
		return core.Refuse(core.InvalidRequest,
			"alg lists no algorithm that this token's key can serve, such as %s", cmp.Or(usual, core.ES256))
	}
	return nil
}

// makeKey generates the token's key. The client receives it, and the issuer does not store it.
func (b *binding) makeKey(
	ctx context.Context, usual core.Algorithm, fits func(core.Algorithm) bool,
) (*core.Key, error) {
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
	key, err := core.GenerateKey(secret.Text(6), b.response.Algorithm)
	if err != nil {
		return nil, err
	}
	b.response.Key = key
	b.response.EncryptKeyTo = b.client.EncryptionKey
	return key, nil
}
