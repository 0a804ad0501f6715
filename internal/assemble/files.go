package assemble

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"strings"

	"github.com/edgeauth/edgeauth/internal/config"
	"github.com/edgeauth/edgeauth/internal/fileio"
	"github.com/edgeauth/edgeauth/internal/gateway"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	"github.com/edgeauth/edgeauth/internal/statedir"
	"github.com/edgeauth/edgeauth/internal/trustset"
	"github.com/edgeauth/edgeauth/trust"
)

// Reloadable is what a running node can replace, read from its files and checked.
type Reloadable struct {
	Routes []gateway.Route
	// Certificate is nil if the node makes its own.
	Certificate *tls.Certificate
	Issuers     []trust.Issuer
}

// ReadReloadable reads the files that the routes and the TLS settings of next name. Which issuers
// are trusted changes only at a start, so it reads the files of those in started.
func ReadReloadable(dir *statedir.Dir, started, next *config.Config) (Reloadable, error) {
	routes, err := next.GatewayRoutes()
	if err != nil {
		return Reloadable{}, err
	}
	if err := started.CheckRouteHosts(routes); err != nil {
		return Reloadable{}, err
	}
	for i, route := range next.Routes {
		if socket, isSocket := routes[i].Socket(); isSocket && dir.IsAdminSocket(socket) {
			const format = "route %q: the upstream is the node's own admin.sock, whose callers administer the node"
			return Reloadable{}, fmt.Errorf(format, route.Path)
		}
		if err := readHeaderFiles(dir, routes[i].SetHeaders); err != nil {
			return Reloadable{}, dir.SettingError("route.set_headers", err)
		}
		if route.CAFile == "" {
			continue
		}
		routes[i].Roots, err = dir.ReadCAs("route.ca_file", route.CAFile)
		if err != nil {
			return Reloadable{}, err
		}
	}
	issuers, err := trustset.ReadIssuers(dir, started.Resource.Issuers)
	if err != nil {
		return Reloadable{}, err
	}
	read := Reloadable{Routes: routes, Issuers: issuers}
	if next.TLS.CertFile != "" {
		read.Certificate, err = keyfile.ReadIdentity(dir.Resolve(next.TLS.CertFile), dir.Resolve(next.TLS.KeyFile))
	}
	return read, dir.SettingError("tls", err)
}

// readHeaderFiles fills in the values that are kept in files. It ignores the white space that editors add around them.
func readHeaderFiles(dir *statedir.Dir, headers []gateway.Header) error {
	for i, header := range headers {
		if header.File == "" {
			continue
		}
		path := dir.Resolve(header.File)
		content, err := fileio.ReadFile(path, fileio.MiB)
		if err != nil {
			return err
		}
		headers[i].Value = strings.TrimSpace(string(fileio.DecodeText(content)))
		if err := gateway.CheckHeaderValue(headers[i].Value); err != nil {
			return fmt.Errorf("%s %w", path, err)
		}
	}
	return nil
}

// CheckFiles is ReadReloadable for a node that has yet to start. It also checks the files that are read only then.
func CheckFiles(dir *statedir.Dir, settings *config.Config) (Reloadable, error) {
	_, casErr := readClientCAs(dir, settings)
	_, setsErr := NewKeySets(dir, settings)
	read, err := ReadReloadable(dir, settings, settings)
	return read, errors.Join(casErr, setsErr, err)
}

func readClientCAs(dir *statedir.Dir, settings *config.Config) (*x509.CertPool, error) {
	return dir.ReadCAs("mtls.client_ca_files", settings.MTLS.ClientCAFiles...)
}

// NewKeySets returns what fetches JWK Sets and request objects, within the limits under [fetch].
func NewKeySets(dir *statedir.Dir, settings *config.Config) (*trust.KeySets, error) {
	roots, err := dir.ReadCAs("fetch.ca_files", settings.Fetch.CAFiles...)
	if err != nil {
		return nil, err
	}
	sets, err := trust.NewKeySets(trust.KeySetConfig{
		Origins:  settings.Fetch.Origins,
		Networks: config.Prefixes(settings.Fetch.Networks),
		Roots:    roots,
		MaxBytes: settings.Limits.FetchBytes,
		Timeout:  settings.Limits.FetchTimeout.Duration,
		Logger:   dir.Logger,
		Now:      dir.Now,
	})
	return sets, dir.SettingError("fetch.origins", err)
}
