package issuer

import (
	"context"
	"crypto/sha256"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/lru"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

const (
	deviceLifetime = 10 * time.Minute
	pollInterval   = 5 * time.Second
	// userCodeLetters have no vowels, and no two look alike (RFC 8628 §6.1).
	userCodeLetters = "BCDFGHJKLMNPQRSTVWXZ"
	userCodeLength  = 8
)

// StartDevice implements core.Authorizer.
func (i *Issuer) StartDevice(ctx context.Context, request core.DirectRequest) (codes *core.DeviceCodes, err error) {
	from, err := i.identifyDirect(ctx, request)
	if err != nil {
		return nil, err
	}
	client := from.client
	if err := i.checkGrantType(client, core.DeviceCode); err != nil {
		return nil, err
	}
	terms := core.Terms{ClientID: client.ID, ClientSeed: client.Seed}
	terms.Allowed, err = i.askedFor(ctx, client, request.AuthorizationRequest)
	if err != nil {
		return nil, err
	}
	if from.proven != nil {
		terms.DPoPKey = from.proven.JWKThumbprint().String()
	}
	if err := i.consume(ctx, &from.assertions); err != nil {
		return nil, err
	}
	now := i.config.Now()
	err = retryConflicts(func() error { // another device may have drawn the same code
		terms.UserCode = newUserCode()
		grant := newGrant(terms)
		grant.Origin = request.Origin
		grant.ID = grantIDOfUserCode(terms.UserCode)
		grant.State = core.GrantPending
		grant.Deadline = now.Add(deviceLifetime)
		grant.KeepUntil = grant.Deadline
		codes = &core.DeviceCodes{
			DeviceCode: handleOf(grant, asDeviceCode, 0),
			UserCode:   terms.UserCode,
			Lifetime:   deviceLifetime,
			Interval:   pollInterval,
		}
		return i.config.Grants.SaveGrant(ctx, now, grant)
	})
	return codes, err
}

func newUserCode() string {
	var code []byte
	for len(code) < userCodeLength {
		// An index beyond the letters is drawn again, so that all letters are equally likely.
		index := int(secret.Bytes(1)[0] % 32)
		if index < len(userCodeLetters) {
			code = append(code, userCodeLetters[index])
		}
	}
	return string(code[:userCodeLength/2]) + "-" + string(code[userCodeLength/2:])
}

// grantIDOfUserCode derives a grant's ID from its user code. It ignores letter case, spaces and dashes.
func grantIDOfUserCode(typed string) string {
	keepLetter := func(r rune) rune {
		if !strings.ContainsRune(userCodeLetters, r) {
			return -1
		}
		return r
	}
	hash := sha256.Sum256([]byte(strings.Map(keepLetter, strings.ToUpper(typed))))
	return b64.Encode(hash[:grantIDBytes])
}

// ReviewDevice implements core.Authorizer. Only wrong codes count against the rate limit (RFC 8628 §5.1).
func (i *Issuer) ReviewDevice(ctx context.Context, userCode, origin string) (*core.Prompt, error) {
	now := i.config.Now()
	wait := i.userCodes.Take(origin, now)
	if wait > 0 {
		return nil, errRateLimited("wrong codes", wait)
	}
	grant, err := i.config.Grants.Grant(ctx, grantIDOfUserCode(userCode))
	found, err := exists(err)
	if err != nil {
		i.userCodes.Refund(origin)
		return nil, err
	}
	if !found || grant.State != core.GrantPending || !now.Before(grant.Deadline) {
		return nil, core.Refuse(core.InvalidGrant, "that code is wrong, has expired or has been used")
	}
	i.userCodes.Refund(origin)
	grant.Terms.GrantID = grant.ID
	return i.Prompt(ctx, grant.Terms, nil)
}

// deviceCode follows RFC 8628 §3.5.
func (i *Issuer) deviceCode(ctx context.Context, c *call) (authorization, error) {
	grant, _, err := i.clientsGrant(ctx, c, "device_code", c.DeviceCode, asDeviceCode)
	if err != nil {
		return authorization{}, err
	}
	if err := i.checkDeviceApproved(c, grant); err != nil {
		return authorization{}, err
	}
	return i.redeem(ctx, c, grant)
}

func (i *Issuer) checkDeviceApproved(c *call, grant *core.Grant) error {
	switch {
	case grant.Terms.DPoPKey != "" && !c.hasProven(grant.Terms.DPoPKey):
		return core.Refuse(core.InvalidGrant, "the device_code needs a DPoP proof by the key that asked for it")
	case grant.State == core.GrantDenied:
		return core.Refuse(core.AccessDenied, "the user has denied the request")
	case grant.State != core.GrantPending && grant.State != core.GrantApproved:
		return core.Refuse(core.InvalidGrant, "the device_code has been used before")
	case !c.now.Before(grant.Deadline):
		return core.Refuse(core.ExpiredToken, "the device_code has expired; ask for a new one")
	case grant.State == core.GrantPending:
		// After a failure with Basic authentication, x/oauth2 at once repeats the request with its
		// credentials in the body. The two ways are timed separately, so that this causes no slow_down.
		sent, _ := c.Credential.(core.SecretCredential)
		return i.polls.refusal(fmt.Sprint(grant.ID, sent.Basic), c.now)
	}
	return nil
}

// polls has the time of each device's last request. It is in memory, so that polling writes nothing.
type polls struct {
	mu   sync.Mutex
	last *lru.Map[string, time.Time]
}

func newPolls() *polls { return &polls{last: lru.New[string, time.Time](4096)} }

// refusal records a poll, and returns slow_down if it came too early, and otherwise authorization_pending.
func (p *polls) refusal(id string, now time.Time) error {
	const jitter = time.Second
	p.mu.Lock()
	defer p.mu.Unlock()
	last, _ := p.last.Peek(id)
	p.last.Put(id, now)
	if now.Sub(last).Abs() < pollInterval-jitter {
		return core.Refuse(core.SlowDown, "leave %d s or more between requests", seconds(pollInterval))
	}
	return core.Refuse(core.AuthorizationPending, "the user has not decided yet")
}
