package issuer

import (
	"context"
	"crypto/sha256"
	"errors"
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
	if terms.Allowed, err = i.askedFor(ctx, client, request.AuthorizationRequest); err != nil {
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
		grant.ID, grant.State = grantIDOfUserCode(terms.UserCode), core.GrantPending
		grant.Deadline, grant.KeepUntil = now.Add(deviceLifetime), now.Add(deviceLifetime)
		codes = &core.DeviceCodes{DeviceCode: handleOf(grant, asDeviceCode, 0), UserCode: terms.UserCode, Lifetime: deviceLifetime, Interval: pollInterval}
		return i.config.Grants.SaveGrant(ctx, now, grant)
	})
	return codes, err
}

func newUserCode() string {
	var code []byte
	for len(code) < userCodeLength {
		if index := int(secret.Bytes(1)[0] % 32); index < len(userCodeLetters) {
			code = append(code, userCodeLetters[index])
		}
	}
	return string(code[:userCodeLength/2]) + "-" + string(code[userCodeLength/2:])
}

// grantIDOfUserCode forgives letter case, spaces and dashes.
func grantIDOfUserCode(typed string) string {
	hash := sha256.Sum256([]byte(strings.Map(func(r rune) rune {
		if !strings.ContainsRune(userCodeLetters, r) {
			return -1
		}
		return r
	}, strings.ToUpper(typed))))
	return b64.Encode(hash[:grantIDBytes])
}

// ReviewDevice implements core.Authorizer.
func (i *Issuer) ReviewDevice(ctx context.Context, userCode, origin string) (*core.Prompt, error) {
	now := i.config.Now()
	if wait := i.userCodes.Take(origin, now); wait > 0 { // §5.1
		return nil, errThrottled("wrong codes", wait)
	}
	grant, err := i.config.Grants.Grant(ctx, grantIDOfUserCode(userCode))
	if errors.Is(err, core.ErrNotFound) || err == nil && (grant.State != core.GrantPending || !now.Before(grant.Deadline)) {
		return nil, core.Refuse(core.InvalidGrant, "that code is wrong, has expired or has been used")
	}
	i.userCodes.Refund(origin)
	if err != nil {
		return nil, err
	}
	grant.Terms.GrantID = grant.ID
	return i.Prompt(ctx, grant.Terms, nil)
}

// deviceCode follows §3.5.
func (i *Issuer) deviceCode(ctx context.Context, c *call) (authorization, error) {
	grant, _, err := i.clientsGrant(ctx, c, "device_code", c.DeviceCode, asDeviceCode)
	switch {
	case err != nil:
	case grant.Terms.DPoPKey != "" && (c.proven == nil || c.proven.JWKThumbprint().String() != grant.Terms.DPoPKey):
		err = core.Refuse(core.InvalidGrant, "the device_code needs a DPoP proof by the key that asked for it")
	case grant.State == core.GrantDenied:
		err = core.Refuse(core.AccessDenied, "the user has denied the request")
	case grant.State != core.GrantPending && grant.State != core.GrantApproved:
		err = core.Refuse(core.InvalidGrant, "the device_code has been used before")
	case !c.now.Before(grant.Deadline):
		err = core.Refuse(core.ExpiredToken, "the device_code has expired; ask for a new one")
	case grant.State == core.GrantPending:
		// x/oauth2 repeats each failure at once with its credentials in the body, which is no haste.
		sent, _ := c.Credential.(core.SecretCredential)
		err = i.polls.refusal(fmt.Sprint(grant.ID, sent.Basic), c.now)
	default:
		return i.redeem(ctx, c, grant)
	}
	return authorization{}, err
}

// polls has the time of each device's last request. It is in memory, so that polling writes nothing.
type polls struct {
	mu   sync.Mutex
	last *lru.Map[string, time.Time]
}

func newPolls() *polls { return &polls{last: lru.New[string, time.Time](4096)} }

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
