package verifier

import (
	"crypto/sha256"
	"errors"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/replay"
)

// SharedProofs remembers each proof for as long as any verifier could accept it.
type SharedProofs interface {
	// SpendProof returns core.ErrConflict unless it is the first call for id.
	SpendProof(id [sha256.Size]byte) error
}

// checkAge refuses a proof that is too old, or dated too far in the future.
func (v *Verifier) checkAge(issued, now time.Time, code core.Code) error {
	if age := now.Sub(issued); age > v.config.MaxProofAge {
		return core.Refuse(code,
			"proof is %d s old, the limit is %d s", wholeSeconds(age), wholeSeconds(v.config.MaxProofAge))
	}
	if skew := issued.Sub(now); skew > v.config.MaxClockAhead {
		return core.Refuse(code,
			"proof is dated %d s ahead, the limit is %d s", wholeSeconds(skew), wholeSeconds(v.config.MaxClockAhead))
	}
	return nil
}

// consume is the last check of a signed proof. It accepts each identifier once for each key. The identifier comes
// from the signed content and not from the signature, because anybody can turn a valid ECDSA signature into another
// valid one.
func (v *Verifier) consume(p *presentation, key *core.Key, id string, issued time.Time, code core.Code) error {
	thumbprint := key.JWKThumbprint()
	if err := v.usedProofs.consume(p, replay.ID{Key: thumbprint, Value: id}, issued); err != nil {
		return replayRefusal(err, code)
	}
	if shared := v.config.SharedProofs; shared != nil {
		if err := shared.SpendProof(sha256.Sum256(append(thumbprint[:], id...))); err != nil {
			return replayRefusal(err, code)
		}
	}
	v.clientKeys.credit(key, p.now)
	return nil
}

// replayRefusal tells the client what to do about an error of replay protection. It returns any other unchanged.
func replayRefusal(err error, code core.Code) error {
	switch {
	case errors.Is(err, replay.ErrReplayed), errors.Is(err, core.ErrConflict):
		return core.Refuse(code, "the proof is a replay: it has been used before")
	case errors.Is(err, errMayBeReplay) && code == core.InvalidDPoPProof:
		return errNeedsNonce()
	case errors.Is(err, errMayBeReplay):
		return core.Refuse(code, "the server has restarted or its clock was set, so it cannot rule out a replay; "+
			"sign again in a moment, or get a new token")
	case errors.Is(err, replay.ErrTooOld):
		return core.Refuse(code, "the proof is too old to rule out a replay; send a newer one")
	}
	return err
}
