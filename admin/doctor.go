package admin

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

	"github.com/edgeauth/edgeauth/internal/assemble"
	"github.com/edgeauth/edgeauth/internal/clockwatch"
	"github.com/edgeauth/edgeauth/internal/config"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	"github.com/edgeauth/edgeauth/internal/statedir"
)

// A Severity is how a check has come out.
type Severity string

// The severities.
const (
	Healthy Severity = "ok"
	Warning Severity = "warning"
	Failing Severity = "failed"
)

// A Finding is the outcome of one check: configuration, permissions, store, clock, ports, certificate,
// routes or links.
type Finding struct {
	Check  string   `json:"check"`
	Result Severity `json:"result"`
	Detail string   `json:"detail"`
}

// A diagnosis collects the findings about one directory.
type diagnosis struct {
	dir      *statedir.Dir
	findings []Finding
}

func (d *diagnosis) add(check string, result Severity, format string, args ...any) {
	d.findings = append(d.findings, Finding{Check: check, Result: result, Detail: fmt.Sprintf(format, args...)})
}

// Diagnose looks for what keeps a node on dir from working well. It sets up no directory, and works on a broken one.
func Diagnose(ctx context.Context, dir string, options ...Option) []Finding {
	d := &diagnosis{dir: statedir.New(dir, options)}
	if !d.dir.Has(statedir.KeystoreFile) && !d.dir.Has(statedir.StoreFile) {
		d.add("store", Failing, `%s has not been set up; "edgeauth serve" does that`, dir)
		return d.findings
	}
	settings, files, isValid := d.checkConfig()
	d.checkPermissions(settings)
	var status Status
	if isValid || d.dir.NodeAnswers() {
		status = d.checkStore(ctx)
	} else {
		d.add("store", Warning, "it cannot be opened until the configuration is repaired")
	}
	d.checkClock(status)
	if status.Running {
		d.add("ports", Healthy, "the running node holds them")
	} else if isValid {
		d.checkPorts(settings.Listen)
	}
	if !isValid {
		return d.findings
	}
	addresses := settings.Addresses(settings.Listen)
	if status.Running {
		addresses = status.Addresses
	}
	d.checkCertificate(files.Certificate, addresses.Issuer)
	d.checkRoutes(settings, files.Routes)
	d.checkLinks(ctx, files.Routes)
	return d.findings
}

// checkConfig returns nil settings if the file cannot be read.
func (d *diagnosis) checkConfig() (_ *config.Config, _ assemble.Reloadable, isValid bool) {
	const check = "configuration"
	settings, err := d.dir.ReadConfig()
	if err != nil {
		d.add(check, Failing, "%v", err)
		return settings, assemble.Reloadable{}, false
	}
	files, err := assemble.CheckFiles(d.dir, settings)
	switch {
	case err != nil:
		d.add(check, Failing, "%v", err)
	case settings.Issuer == "" && isOpenToOthers(settings.Listen.HTTPS):
		d.add(check, Warning,
			"other machines can connect, but the issuer is localhost; set issuer to the name that they use")
	case settings.Issuer == "" && settings.InCluster():
		d.add(check, Warning, "each node of the cluster takes its own address for the issuer, "+
			"and may refuse the others' tokens; set issuer")
	default:
		d.add(check, Healthy, "%s has %s", d.dir.Path(statedir.ConfigFile), countOf(len(files.Routes), "route"))
	}
	return settings, files, err == nil
}

func countOf(count int, noun string) string {
	if count == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", count, noun)
}

func isOpenToOthers(listener string) bool {
	host, _, _ := net.SplitHostPort(listener)
	address, _ := netip.ParseAddr(host)
	return listener != config.Off && host != "localhost" && !address.IsLoopback()
}

func (d *diagnosis) checkPermissions(settings *config.Config) {
	const check = "permissions"
	var exposed []string
	for _, name := range privateFiles(settings) {
		if path := d.dir.Resolve(name); isExposed(path) && !slices.Contains(exposed, path) {
			exposed = append(exposed, path)
		}
	}
	switch {
	case slices.Contains(exposed, d.dir.Path(statedir.KeystoreFile)):
		d.add(check, Failing, "the keys are open to other users; run: chmod go= %s", strings.Join(exposed, " "))
	case len(exposed) > 0:
		d.add(check, Warning, "other users have access; run: chmod go= %s", strings.Join(exposed, " "))
	default:
		d.add(check, Healthy, "only the owner has access")
	}
}

// privateFiles lists the files that hold secrets. The empty name stands for the directory itself.
func privateFiles(settings *config.Config) []string {
	private := []string{"", statedir.KeystoreFile, statedir.StoreFile}
	if settings == nil {
		return private
	}
	private = append(private, settings.TLS.KeyFile)
	private = append(private, settings.HeaderFiles()...)
	for _, other := range settings.Resource.Issuers {
		private = append(private, other.CredentialsFile)
	}
	return append(private, settings.Cluster.CredentialsFile, settings.Cluster.KeyFile)
}

func isExposed(path string) bool {
	info, err := os.Stat(path)
	if err != nil || runtime.GOOS == "windows" {
		return false
	}
	return info.Mode().Perm()&0o077 != 0
}

// checkStore returns the zero Status if that cannot be read.
func (d *diagnosis) checkStore(ctx context.Context) Status {
	const check = "store"
	a, err := open(d.dir)
	if err != nil {
		d.add(check, Failing, "%v", err)
		return Status{}
	}
	status, statusErr := a.Status(ctx)
	checkErr := checkStore.do(ctx, a, none{})
	err = errors.Join(cmp.Or(checkErr, statusErr), a.Close())
	switch {
	case err != nil:
		d.add(check, Failing, "%v", err)
	case status.ClusterWriteProblem != "":
		d.add(check, Failing, "%s", status.ClusterWriteProblem)
	default:
		const format = "every record decrypts, and it can be written; it has %s in %d KiB"
		d.add(check, Healthy, format, countOf(status.Clients, "client"), status.StoreBytes>>10)
	}
	return status
}

// checkStore decrypts every record, and tests writing by storing one again as it is.
func (s *service) checkStore(context.Context, none) (none, error) {
	return none{}, s.Store.WithKeys(func() error {
		maxExpiry, err := s.Store.MaxTokenExpiry()
		if err != nil {
			return err
		}
		if err := s.Store.Check(); err != nil {
			return err
		}
		return s.Store.SetMaxTokenExpiry(maxExpiry)
	})
}

func (d *diagnosis) checkClock(status Status) {
	const check = "clock"
	switch {
	case status.Time.IsZero(): // the store could not be opened, and it knows the clock's history
	case status.Time.Year() < clockwatch.FirstYear:
		d.add(check, Failing, "%s", status.ClockProblem)
	case status.ClockProblem != "":
		d.add(check, Warning, "%s", status.ClockProblem)
	default:
		const format = "%s; clients' clocks must agree with it to within a minute"
		d.add(check, Healthy, format, status.Time.Format(time.RFC3339))
	}
}

func (d *diagnosis) checkPorts(listeners config.Listeners) {
	sockets, err := assemble.Bind(listeners)
	if err != nil {
		d.add("ports", Failing, "%v", err)
		return
	}
	sockets.Close()
	d.add("ports", Healthy, "all are free")
}

func (d *diagnosis) checkCertificate(own *tls.Certificate, issuerURL string) {
	const (
		check = "certificate"
		soon  = 21 * day
	)
	if own == nil {
		d.checkLocalCA()
		return
	}
	parsed, _ := url.Parse(issuerURL) // the configuration has been checked
	leaf := own.Leaf
	now := d.dir.Now()
	expiry := leaf.NotAfter.Format(time.DateOnly)
	hostErr := leaf.VerifyHostname(parsed.Hostname())
	switch {
	case now.Before(leaf.NotBefore) || now.After(leaf.NotAfter):
		d.add(check, Failing, "it is valid only from %s to %s", leaf.NotBefore.Format(time.DateOnly), expiry)
	case hostErr != nil:
		d.add(check, Warning, "it does not cover the issuer's host: %v", hostErr)
	case leaf.NotAfter.Sub(now) < soon:
		d.add(check, Warning, "it expires on %s; renew it, and reload", expiry)
	default:
		d.add(check, Healthy, "it covers %s until %s", parsed.Hostname(), expiry)
	}
}

func (d *diagnosis) checkLocalCA() {
	path := d.dir.Path(statedir.CAFile)
	if _, err := keyfile.ReadCertificates(path); err != nil {
		d.add("certificate", Failing, "%v", err)
		return
	}
	d.add("certificate", Healthy, "the node makes and renews its own; clients must trust %s", path)
}
