package issuer

import (
	"context"
)

// clientCredentials lets a client act for itself (RFC 6749 §4.4), so it is
// also the token's subject (RFC 9068 §2.2).
func (*Issuer) clientCredentials(_ context.Context, c *call) (authorization, error) {
	return authorization{subject: c.client.ID, allowed: c.client.Allowed}, nil
}
