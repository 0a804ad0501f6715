package server

import (
	"context"
	"fmt"
	"time"

	"github.com/edgeauth/edgeauth/internal/assemble"
	"github.com/edgeauth/edgeauth/internal/config"
	"github.com/edgeauth/edgeauth/internal/statedir"
)

// Reload implements assemble.RunningNode. It reads and checks everything before it changes what is served.
func (n *Node) Reload(ctx context.Context) ([]string, error) {
	n.reloading.Lock()
	defer n.reloading.Unlock()
	if !n.Has(statedir.ConfigFile) { // which would read as the defaults
		return nil, fmt.Errorf("%s is missing", n.Path(statedir.ConfigFile))
	}
	next, err := n.ReadConfig()
	if err != nil {
		return nil, err
	}
	files, err := assemble.ReadReloadable(n.Dir, n.Config, next)
	if err != nil {
		return nil, err
	}
	if next.Tokens.Lifetime != n.Live().Tokens.Lifetime {
		if err := n.Keys.CoverTokens(ctx, next.Tokens.Lifetime.Duration, time.Time{}); err != nil {
			return nil, err
		}
	}
	if err := n.OpenAuditLog(next.Audit); err != nil {
		return nil, err
	}
	if err := n.apply(next, files); err != nil {
		return nil, err
	}
	return n.Config.NeedRestart(next), nil
}

func (n *Node) apply(settings *config.Config, files assemble.Reloadable) error {
	if err := n.gateway.SetRoutes(files.Routes); err != nil {
		return err
	}
	for _, other := range files.Issuers {
		n.cores.Trusted.Others.Update(other)
	}
	n.certificate.Store(files.Certificate)
	n.cores.Issuer.SetLifetime(settings.Tokens.Lifetime.Duration)
	n.SetLive(settings)
	return nil
}
