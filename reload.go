package edgeauth

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/gateway"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	"github.com/edgeauth/edgeauth/trust"
)

type routeSettings struct {
	Path                 string           `toml:"path"`
	Methods              []string         `toml:"methods"`
	Scope                string           `toml:"scope"`
	Upstream             string           `toml:"upstream"`
	StripPath            bool             `toml:"strip_path"`
	Timeout              duration         `toml:"timeout"`
	CAFile               string           `toml:"ca_file"`
	Proofs               []core.ProofKind `toml:"proofs"`
	AllowUnsignedContent bool             `toml:"allow_unsigned_content"`
}

var proofKinds = []core.ProofKind{core.DPoP, core.PoP, core.Jpop, core.Registered, core.MTLS, core.DTLS, core.OSCORE, core.Bearer}

// routes leaves out the CAs, which need the directory.
func (c *config) routes() (routes []gateway.Route, _ error) {
	for _, r := range c.Routes {
		scope, err := core.ParseScope(strings.ReplaceAll(r.Scope, ",", " "))
		if r.Methods != nil && len(r.Methods) == 0 || r.Proofs != nil && len(r.Proofs) == 0 {
			err = errors.New("an empty list would allow all; leave it out if you mean that")
		}
		for _, kind := range r.Proofs {
			err = errors.Join(err, checkChoice("a proof", kind, proofKinds))
		}
		if err = errors.Join(err, r.Timeout.check("timeout")); err != nil {
			return nil, fmt.Errorf("route %q: %w", r.Path, err)
		}
		routes = append(routes, gateway.Route{
			Path: r.Path, Methods: r.Methods, Upstream: r.Upstream, StripPath: r.StripPath, Timeout: r.Timeout.Duration,
			Policy: core.Policy{Scope: scope, Proofs: r.Proofs, AllowUnsignedContent: r.AllowUnsignedContent},
		})
	}
	return routes, gateway.Check(routes)
}

// liveParts are what a running node can replace, read from their files and checked.
type liveParts struct {
	routes []gateway.Route
	// certificate is nil if the node makes its own.
	certificate *tls.Certificate
	issuers     []trust.Issuer
}

func (f *directory) readLiveParts(c *config) (parts liveParts, err error) {
	if parts.routes, err = c.routes(); err != nil {
		return parts, err
	}
	for i, r := range c.Routes {
		if r.CAFile != "" {
			if parts.routes[i].Roots, err = f.readCAs("route.ca_file", r.CAFile); err != nil {
				return parts, err
			}
		}
	}
	for _, settings := range f.config.Resource.Issuers {
		other, _, err := f.readIssuer(settings)
		if err != nil {
			return parts, f.inConfig(fmt.Sprintf("resource.issuer %q", settings.URL), err)
		}
		parts.issuers = append(parts.issuers, other)
	}
	if c.TLS.CertFile != "" {
		parts.certificate, err = keyfile.ReadIdentity(f.resolve(c.TLS.CertFile), f.resolve(c.TLS.KeyFile))
	}
	return parts, f.inConfig("tls", err)
}

// readNamedFiles is readLiveParts that also checks the files which are read only at start.
func (f *directory) readNamedFiles() (liveParts, error) {
	_, casErr := f.readCAs("mtls.client_ca_files", f.config.MTLS.ClientCAFiles...)
	_, setsErr := f.newKeySets()
	parts, err := f.readLiveParts(f.config)
	return parts, errors.Join(casErr, setsErr, err)
}

// A Reloaded says what a reload has left for the next start.
type Reloaded struct {
	// NeedRestart lists the changed settings that a running node cannot take on.
	NeedRestart []string `json:"need_restart"`
}

// Reload has the running node read its configuration and the files that it names.
// If any of that is at fault, the node keeps all that it had.
func (a *Admin) Reload(ctx context.Context) (Reloaded, error) { return reload.call(ctx, a, none{}) }

var errNotRunning = errors.New("no node is running on this directory")

func (f *directory) reload(ctx context.Context, _ none) (Reloaded, error) {
	n := f.node
	if n == nil {
		return Reloaded{}, errNotRunning
	}
	n.reloading.Lock()
	defer n.reloading.Unlock()
	if !f.has(configFile) { // which would read as the defaults
		return Reloaded{}, fmt.Errorf("%s is missing", f.path(configFile))
	}
	c, err := f.readConfig()
	if err != nil {
		return Reloaded{}, err
	}
	parts, err := f.readLiveParts(c)
	if err == nil && c.Tokens.Lifetime != f.live.Load().Tokens.Lifetime {
		err = f.coverTokens(ctx, c.Tokens.Lifetime.Duration, time.Time{})
	}
	if err == nil {
		err = f.openAuditLog(c)
	}
	if err == nil {
		err = n.use(c, parts)
	}
	if err != nil {
		return Reloaded{}, err
	}
	waiting := changedKeys("", reflect.ValueOf(*f.config), reflect.ValueOf(*c))
	return Reloaded{slices.DeleteFunc(append([]string{}, waiting...), func(key string) bool {
		table, _, _ := strings.Cut(key, ".")
		return slices.Contains([]string{"route", "tls", "keys", "audit"}, table) || key == "tokens.lifetime"
	})}, nil
}

func (n *Node) use(c *config, parts liveParts) error {
	if err := n.gateway.SetRoutes(parts.routes); err != nil {
		return err
	}
	for _, other := range parts.issuers {
		n.cores.trusted.others.Update(other)
	}
	n.certificate.Store(parts.certificate)
	n.cores.issuer.SetLifetime(c.Tokens.Lifetime.Duration)
	n.directory.live.Store(c)
	return nil
}

func changedKeys(prefix string, old, next reflect.Value) (keys []string) {
	for field, value := range old.Fields() {
		key, other := prefix+field.Tag.Get("toml"), next.FieldByIndex(field.Index)
		switch {
		case reflect.DeepEqual(value.Interface(), other.Interface()):
		case prefix == "" && value.Kind() == reflect.Struct:
			keys = append(keys, changedKeys(key+".", value, other)...)
		default:
			keys = append(keys, key)
		}
	}
	return keys
}

// tend runs what goes by the clock, until ctx ends.
func (n *Node) tend(ctx context.Context) {
	f, ticker := n.directory, time.NewTicker(time.Second)
	defer ticker.Stop()
	for last := (time.Time{}); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		n.listRevokedFamilies(ctx)
		if f.tendClock(); f.store.ClusterProblem() != nil {
			continue
		}
		if !f.keysSettled {
			_ = f.settleKeys(ctx) // it is tried again
		}
		if f.clockProblem != "" {
			continue
		}
		every := min(time.Hour, cmp.Or(f.live.Load().Keys.RotateEvery.Duration/10, time.Hour))
		if now := f.now(); now.Sub(last).Abs() >= every {
			last = now
			if err := f.store.WithKeys(func() error { return f.tendKeys(ctx) }); err != nil {
				f.logger.Error("keys could not be rotated or cleared away", "error", err)
			}
		}
	}
}
