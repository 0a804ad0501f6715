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

func (v *Verifier) checkAge(issued, now time.Time, code core.Code) error {
	if age := now.Sub(issued); age > v.config.MaxProofAge {
		return core.Refuse(code, "proof is %d s old, the limit is %d s", wholeSeconds(age), wholeSeconds(v.config.MaxProofAge))
	}
	if lead := issued.Sub(now); lead > v.config.MaxClockAhead {
		return core.Refuse(code, "proof is dated %d s ahead, the limit is %d s", wholeSeconds(lead), wholeSeconds(v.config.MaxClockAhead))
	}
	return nil
}

// spend is the last check of a signed proof. It accepts each identifier once per
// key, and goes by what was signed, not by the signature, which has a twin under ECDSA.
func (v *Verifier) spend(p *presentation, key *core.Key, id string, issued time.Time, code core.Code) error {
	thumbprint := key.JWKThumbprint()
	err := v.spent.spend(p, replay.ID{Key: thumbprint, Value: id}, issued)
	if err == nil && v.config.SharedProofs != nil {
		err = v.config.SharedProofs.SpendProof(sha256.Sum256(append(thumbprint[:], id...)))
	}
	switch {
	case errors.Is(err, replay.ErrReplayed), errors.Is(err, core.ErrConflict):
		return core.Refuse(code, "the proof is a replay: it has been used before")
	case errors.Is(err, errInDoubt) && code == core.InvalidDPoPProof:
		return errNeedsNonce()
	case errors.Is(err, errInDoubt):
		return core.Refuse(code, "the server has restarted or its clock was set, so it cannot rule out a replay; sign again in a moment, or get a new token")
	case errors.Is(err, replay.ErrTooOld):
		return core.Refuse(code, "the proof is too old to rule out a replay; send a newer one")
	case err != nil:
		return err
	}
	v.clientKeys.credit(key, p.now)
	return nil
}
