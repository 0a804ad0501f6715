package verifier

import (
	"context"
	"crypto/sha256"
	"slices"
	"sync/atomic"

	"github.com/edgeauth/edgeauth/core"
)

// CheckToken checks a token's protection and claims afresh, for tools that
// examine tokens. It asks for no proof, so its result must not grant access.
func (v *Verifier) CheckToken(ctx context.Context, raw []byte) (*core.Token, error) {
	if err := v.checkSize(raw); err != nil {
		return nil, err
	}
	token, err := v.open(ctx, raw)
	if err != nil {
		return nil, err
	}
	if err := v.checkClaims(token, v.config.Now()); err != nil {
		return nil, err
	}
	if err := v.checkRevocation(ctx, token); err != nil {
		return nil, err
	}
	return token, nil
}

func (v *Verifier) checkSize(raw []byte) error {
	if len(raw) > v.config.MaxTokenBytes {
		const hint = "the token has %d bytes, the limit is %d"
		return core.Refuse(core.InvalidToken, hint, len(raw), v.config.MaxTokenBytes).Because(core.TooLarge)
	}
	return nil
}

// open decodes a token. On a server without a clock, it also starts the token's countdown.
func (v *Verifier) open(ctx context.Context, raw []byte) (*core.Token, error) {
	token, err := v.decode(ctx, raw)
	if err != nil {
		return nil, err
	}
	if v.config.Clockless {
		if err := v.startCountdown(token, v.config.Now()); err != nil {
			return nil, err
		}
	}
	return token, nil
}

// decode checks a token's protection and reads its claims. If a decoder finds the token malformed, it tries the
// next one, because another issuer's random string can look like the start of any format.
func (v *Verifier) decode(ctx context.Context, raw []byte) (*core.Token, error) {
	var malformed error
	withdrawals := v.withdrawals()
	for _, decoder := range v.config.Decoders {
		if !decoder.Recognizes(raw) {
			continue
		}
		token, err := decoder.Open(ctx, raw, v.config.Keys)
		if err != nil {
			if core.AsError(err).Reason != core.Malformed {
				return nil, err
			}
			malformed = err
			continue
		}
		token.Raw = slices.Clone(raw)
		token.Withdrawals = withdrawals
		return token, nil
	}
	if malformed != nil {
		return nil, malformed
	}
	const hint = "the token is in no format that this server reads"
	return nil, core.Refuse(core.InvalidToken, hint).Because(core.Malformed)
}

// withdrawals returns a counter that changes whenever a trusted key is removed.
func (v *Verifier) withdrawals() uint32 {
	if source, ok := v.config.Keys.(core.Withdrawer); ok {
		return source.Withdrawals()
	}
	return 0
}

// Lasts reports whether a token that Admit has accepted is still valid. If its issuer cannot be asked, the token
// counts as valid, unless the reason is [core.CutOff].
func (v *Verifier) Lasts(ctx context.Context, raw []byte) bool {
	if err := v.recheck(ctx, raw); err != nil {
		refusal := core.AsError(err)
		return refusal.Code != core.InvalidToken && refusal.Reason != core.CutOff
	}
	return true
}

// recheck is CheckToken without the decoding, if the token is still in the cache.
func (v *Verifier) recheck(ctx context.Context, raw []byte) error {
	token, _ := v.cache.get(sha256.Sum256(raw), v.config.Now())
	if token == nil {
		_, err := v.CheckToken(ctx, raw)
		return err
	}
	if err := v.checkClaims(token, v.config.Now()); err != nil {
		return err
	}
	return v.checkRevocation(ctx, token)
}

// checkRevocation refuses a token that has been revoked. If a key has been withdrawn since the token was decoded,
// it also checks the token's protection again.
func (v *Verifier) checkRevocation(ctx context.Context, token *core.Token) error {
	if count := v.withdrawals(); count != atomic.LoadUint32(&token.Withdrawals) {
		if _, err := v.decode(ctx, token.Raw); err != nil {
			return err
		}
		atomic.StoreUint32(&token.Withdrawals, count)
	}
	if v.config.Revocations == nil {
		return nil
	}
	revoked, err := v.config.Revocations.Revoked(ctx, token)
	if revoked {
		return core.Refuse(core.InvalidToken, "the token has been revoked")
	}
	return err
}
