package verifier

import (
	"context"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

// A Jpop nonce is its date, random bytes that make it unique, and their MAC. So
// a challenge costs the server no memory.
const (
	jpopDateBytes   = 8
	jpopSignedBytes = jpopDateBytes + 10
)

// JpopNonce returns the nonce for a Jpop challenge. It is valid for as long as a proof is.
func (v *Verifier) JpopNonce() string {
	dated := binary.BigEndian.AppendUint64(nil, uint64(v.config.Now().Unix()))
	return v.signJpopNonce(append(dated, secret.Bytes(jpopSignedBytes-jpopDateBytes)...))
}

func (v *Verifier) signJpopNonce(signed []byte) string {
	return b64.Encode(signed) + v.nonces.mac(signed)
}

// dateOfJpopNonce also returns the results of nonces.compare.
func (v *Verifier) dateOfJpopNonce(nonce string) (dated time.Time, valid, own bool) {
	decoded, err := b64.Decode(nonce)
	if err != nil || len(decoded) < jpopSignedBytes {
		return time.Time{}, false, false
	}
	valid, own = v.nonces.compare(nonce, v.signJpopNonce(decoded[:jpopSignedBytes]))
	return time.Unix(int64(binary.BigEndian.Uint64(decoded)), 0), valid, own
}

// checkJpop follows draft-sakimura-oauth-jpop §6.2. Counts may come in any order, each once.
func (v *Verifier) checkJpop(ctx context.Context, p *presentation, proof *core.JpopProof) error {
	p.generation = v.nonces.generation.Load()
	dated, valid, own := v.dateOfJpopNonce(proof.Nonce)
	if !valid || v.checkAge(dated, p.now, core.InvalidToken) != nil {
		const hint = "the nonce is stale or unknown; sign the one in this challenge"
		return core.Refuse(core.InvalidToken, hint).Because(core.StaleNonce)
	}
	p.hasOwnNonce = own
	key, err := v.checkSignedByBoundKey(ctx, p, &proof.Signature)
	if err != nil {
		return err
	}
	err = v.consume(p, key, fmt.Sprint(proof.Nonce, " ", proof.Count), dated, core.InvalidToken)
	if err != nil && core.AsError(err).Code == core.InvalidToken {
		return core.AsError(err).Because(core.StaleNonce) // a new nonce gets the client past any replay check
	}
	return err
}
