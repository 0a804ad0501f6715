package issuer

import (
	"context"

	"github.com/edgeauth/edgeauth/core"
)

// clientCredentials lets a client act for itself (RFC 6749 §4.4), so it is
// also the token's subject (RFC 9068 §2.2).
func clientCredentials(_ context.Context, client *core.Client, _ *core.TokenRequest) (authorization, error) {
	return authorization{subject: client.ID, allowed: client.Allowed}, nil
}
