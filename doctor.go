package edgeauth

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"os"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/edgeauth/edgeauth/internal/clockwatch"
	"github.com/edgeauth/edgeauth/internal/keyfile"
)

// A Severity is how a check has come out.
type Severity string

// The severities.
const (
	Healthy Severity = "ok"
	Warning Severity = "warning"
	Failing Severity = "failed"
)

// A Finding is the outcome of one check: configuration, permissions, store, clock, ports or certificate.
type Finding struct {
	Check  string   `json:"check"`
	Result Severity `json:"result"`
	Detail string   `json:"detail"`
}

type diagnosis []Finding

func (d *diagnosis) add(check string, result Severity, format string, args ...any) {
	*d = append(*d, Finding{check, result, fmt.Sprintf(format, args...)})
}

// Diagnose looks for what keeps a node on dir from working well. It sets up no directory, and works on a broken one.
func Diagnose(ctx context.Context, dir string, opts ...Option) []Finding {
	var d diagnosis
	f := &directory{options: newOptions(opts), dir: dir}
	if !f.has(keystoreFile) && !f.has(storeFile) {
		d.add("store", Failing, "%s has not been set up; \"edgeauth serve\" does that", dir)
		return d
	}
	parts, configErr := d.checkConfig(f)
	d.checkPermissions(f)
	status, known := d.checkStore(ctx, dir, opts, configErr == nil || nodeAnswers(dir))
	switch {
	case known && status.Time.Year() < clockwatch.FirstYear:
		d.add("clock", Failing, "%s", status.ClockProblem)
	case known && status.ClockProblem != "":
		d.add("clock", Warning, "%s", status.ClockProblem)
	case known:
		d.add("clock", Healthy, "%s; clients' clocks must agree with it to within a minute", status.Time.Format(time.RFC3339))
	}
	if status.Running {
		f.addresses = status.Addresses
		d.add("ports", Healthy, "the running node holds them")
	} else if configErr == nil {
		d.checkPorts(f.config.Listen)
	}
	if configErr == nil {
		d.checkCertificate(f, parts.certificate)
	}
	return d
}

func (d *diagnosis) checkConfig(f *directory) (parts liveParts, err error) {
	if f.config, err = f.readConfig(); err == nil {
		f.addresses = newAddresses(f.config, f.config.Listen)
		parts, err = f.readNamedFiles()
	}
	if err != nil {
		d.add("configuration", Failing, "%v", err)
		return parts, err
	}
	host, _, _ := net.SplitHostPort(f.config.Listen.HTTPS)
	if address, _ := netip.ParseAddr(host); f.config.Issuer == "" && f.config.Listen.HTTPS != Off && host != "localhost" && !address.IsLoopback() {
		d.add("configuration", Warning, "other machines can connect, but the issuer is localhost; set issuer to the name that they use")
	} else if f.config.Issuer == "" && f.config.inCluster() {
		d.add("configuration", Warning, "each node of the cluster takes its own address for the issuer, and may refuse the others' tokens; set issuer")
	} else {
		d.add("configuration", Healthy, "%s has %d routes", f.path(configFile), len(parts.routes))
	}
	return parts, nil
}

func (d *diagnosis) checkPermissions(f *directory) {
	private := []string{"", keystoreFile, storeFile}
	if f.config != nil {
		private = append(private, f.config.TLS.KeyFile)
		for _, settings := range f.config.Resource.Issuers {
			private = append(private, settings.CredentialsFile)
		}
		private = append(private, f.config.Cluster.CredentialsFile, f.config.Cluster.KeyFile)
	}
	var open []string
	for _, name := range private {
		if info, err := os.Stat(f.resolve(name)); err == nil && runtime.GOOS != "windows" && info.Mode().Perm()&0o077 != 0 && !slices.Contains(open, f.resolve(name)) {
			open = append(open, f.resolve(name))
		}
	}
	switch {
	case slices.Contains(open, f.path(keystoreFile)):
		d.add("permissions", Failing, "the keys are open to other users; run: chmod go= %s", strings.Join(open, " "))
	case len(open) > 0:
		d.add("permissions", Warning, "other users have access; run: chmod go= %s", strings.Join(open, " "))
	default:
		d.add("permissions", Healthy, "only the owner has access")
	}
}

func (d *diagnosis) checkStore(ctx context.Context, dir string, opts []Option, reachable bool) (status Status, known bool) {
	if !reachable {
		d.add("store", Warning, "it cannot be opened until the configuration is mended")
		return status, false
	}
	admin, err := OpenAdmin(dir, opts...)
	if err == nil {
		status, err = admin.Status(ctx)
		known = err == nil
		_, checkErr := checkStore.call(ctx, admin, none{})
		err = errors.Join(cmp.Or(checkErr, err), admin.Close())
	}
	switch {
	case err != nil:
		d.add("store", Failing, "%v", err)
	case status.ClusterWriteProblem != "":
		d.add("store", Failing, "%s", status.ClusterWriteProblem)
	default:
		d.add("store", Healthy, "every record decrypts, and it can be written; it has %d clients in %d KiB", status.Clients, status.StoreBytes>>10)
	}
	return status, known
}

func (f *directory) checkStore(context.Context, none) (none, error) {
	horizon, err := f.store.Horizon()
	if err = cmp.Or(err, f.store.Check()); err != nil {
		return none{}, err
	}
	return none{}, f.store.SetHorizon(horizon)
}

func (d *diagnosis) checkPorts(listeners Listeners) {
	bound, err := bindSockets(listeners)
	if err != nil {
		d.add("ports", Failing, "%v", err)
		return
	}
	bound.close()
	d.add("ports", Healthy, "all are free")
}

func (d *diagnosis) checkCertificate(f *directory, own *tls.Certificate) {
	const soon = 21 * 24 * time.Hour
	if own == nil {
		if _, err := keyfile.ReadCertificates(f.path(caFile)); err != nil {
			d.add("certificate", Failing, "%v", err)
		} else {
			d.add("certificate", Healthy, "the node makes and renews its own; clients must trust %s", f.path(caFile))
		}
		return
	}
	issuer, _ := url.Parse(f.addresses.Issuer) // the configuration has been checked
	leaf, now := own.Leaf, f.now()
	switch err := leaf.VerifyHostname(issuer.Hostname()); {
	case now.Before(leaf.NotBefore) || now.After(leaf.NotAfter):
		d.add("certificate", Failing, "it is valid only from %s to %s", leaf.NotBefore.Format(time.DateOnly), leaf.NotAfter.Format(time.DateOnly))
	case err != nil:
		d.add("certificate", Warning, "it does not cover the issuer's host: %v", err)
	case leaf.NotAfter.Sub(now) < soon:
		d.add("certificate", Warning, "it expires on %s; renew it, and reload", leaf.NotAfter.Format(time.DateOnly))
	default:
		d.add("certificate", Healthy, "it covers %s until %s", issuer.Hostname(), leaf.NotAfter.Format(time.DateOnly))
	}
}
