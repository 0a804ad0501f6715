package store

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/natskv"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

// A proofsProblem is what the last check has found wrong with the bucket of proofs.
type proofsProblem struct {
	cause error
	// allowsReplay is set if the bucket could take a proof twice. Otherwise it has only not answered.
	allowsReplay bool
}

func (p *proofsProblem) refusal() *core.Error {
	hint := "the cluster's bucket of proofs cannot be reached"
	if p.allowsReplay {
		hint = "the cluster's bucket of proofs cannot rule out a replay"
	}
	return core.Refuse(core.TemporarilyUnavailable, "%s", hint).CausedBy(p.cause)
}

// consumeProof writes a key for the proof, on condition that the key does not exist yet.
func (c *cluster) consumeProof(id [sha256.Size]byte) error {
	if problem := c.proofsProblem.Load(); problem != nil && problem.allowsReplay {
		return problem.refusal()
	}
	key := b64.Encode(id[:18])
	_, err := c.commit(c.proofs, natskv.Write{Key: key, Value: present, If: key})
	if errors.Is(err, natskv.ErrConflict) {
		return core.ErrConflict
	}
	return err
}

// A proofsCheck follows the settings of the bucket of proofs.
//
// A wrong setting may have deleted proofs already, and its repair does not bring them back. So the node refuses
// all proofs until those are too old to be replayed. For example, ProofLife is 90 s, and a setting is wrong from
// 12:00:00 to 12:00:10. A proof from 11:59:59 may be lost, so the node takes proofs again at 12:01:30.
type proofsCheck struct {
	// report is the last that has found no wrong setting.
	report *natskv.Report
	// fault is the wrong setting that the bucket has now.
	fault error
	// loss is the last fault that may have deleted proofs, and lossFound is when it was first seen.
	loss      error
	lossFound time.Time
}

// update takes the result of an inspection, and returns nil if proofs can be taken.
func (p *proofsCheck) update(report *natskv.Report, err error, proofLife time.Duration) *proofsProblem {
	var loss error
	switch {
	case err == nil:
		loss = report.CheckLimits(p.report)
		p.report = report
		p.fault = nil
	case isPermanent(err):
		if p.fault == nil {
			loss = err
		}
		p.fault = err
	}
	if loss != nil {
		p.loss = loss
		p.lossFound = time.Now()
	}
	switch {
	case p.fault != nil:
		return &proofsProblem{cause: p.fault, allowsReplay: true}
	case p.loss != nil && time.Since(p.lossFound) < proofLife:
		cause := fmt.Errorf("proofs are refused for %v after this was found: %w", proofLife, p.loss)
		return &proofsProblem{cause: cause, allowsReplay: true}
	case err != nil:
		return &proofsProblem{cause: err}
	}
	return nil
}

// watchProofs checks that bucket once a second until ctx ends. It is separate from the heartbeat,
// so that an election for this bucket does not delay requests that need only the state.
func (c *cluster) watchProofs(ctx context.Context) {
	ticker := time.NewTicker(heartbeatEvery)
	defer ticker.Stop()
	var check proofsCheck
	for {
		if c.checkLease() == nil {
			report, err := c.inspectProofs()
			if ctx.Err() == nil {
				c.setProofsProblem(check.update(report, err, c.ProofLife))
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
	}
}

// inspectProofs creates the bucket again if it has been deleted.
func (c *cluster) inspectProofs() (*natskv.Report, error) {
	report, err := c.proofs.Inspect(c.proofsShape())
	if !errors.Is(err, natskv.ErrNoBucket) {
		return report, err
	}
	if err := c.proofs.Create(c.proofsShape()); err != nil {
		return nil, err
	}
	c.Logger.Warn("the cluster's bucket of proofs was missing, and has been created again")
	return c.proofs.Inspect(c.proofsShape())
}

func (c *cluster) setProofsProblem(problem *proofsProblem) {
	earlier := c.proofsProblem.Swap(problem)
	wasRefusing := earlier != nil && earlier.allowsReplay
	isRefusing := problem != nil && problem.allowsReplay
	switch {
	case isRefusing && !wasRefusing:
		c.Logger.Error("proofs are refused, since their bucket cannot rule out a replay", "cause", problem.cause)
	case wasRefusing && !isRefusing:
		c.Logger.Info("proofs are accepted again")
	}
}
