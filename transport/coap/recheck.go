package coap

import (
	"context"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth/core"
)

// An accessCheck repeats the decision that admitted a request. They form a list, because middleware can be nested.
type accessCheck struct {
	run     func(context.Context) error
	earlier *accessCheck
}

// guard adds an access check, which is repeated for each notification and each further block of the response.
func (c *call) guard(check func(context.Context) error) {
	c.checks.Store(&accessCheck{run: check, earlier: c.checks.Load()})
}

func (c *call) checkAccess(ctx context.Context) error { return c.checks.Load().runAll(ctx) }

func (check *accessCheck) runAll(ctx context.Context) error {
	for ; check != nil; check = check.earlier {
		if err := check.run(ctx); err != nil {
			return err
		}
	}
	return nil
}

// codeOfRefusal returns the code for a client that has lost its access (RFC 9200 §5.10.3).
func codeOfRefusal(cause error) codes.Code {
	refusal := core.AsError(cause)
	if refusal.Code == core.TemporarilyUnavailable || refusal.Code == core.ServerError {
		return codes.ServiceUnavailable
	}
	return codes.Unauthorized
}
