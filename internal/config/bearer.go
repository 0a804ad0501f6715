package config

import (
	"errors"
	"fmt"
	"slices"

	"github.com/edgeauth/edgeauth/core"
)

// checkBearer refuses a route's bearer_clients if they could not work, or would seem to limit what is open to all.
func (c *Config) checkBearer(r route) error {
	switch {
	case len(r.BearerClients) == 0:
		return nil
	case !c.AuthorizationServer.Enabled:
		return errors.New("bearer_clients needs authorization_server.enabled, since it names this node's clients")
	case c.Resource.AllowBearer:
		return errors.New("bearer_clients has no effect with resource.allow_bearer, which allows all clients")
	case len(r.Proofs) > 0 && !slices.Contains(r.Proofs, core.Bearer):
		return errors.New(`bearer_clients needs "bearer" in proofs`)
	}
	for _, id := range r.BearerClients {
		if err := core.CheckClientID(id); err != nil {
			return fmt.Errorf("bearer_clients: %w", err)
		}
	}
	return nil
}
