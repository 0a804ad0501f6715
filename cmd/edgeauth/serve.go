package main

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"net/url"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/internal/config"
)

func (a *app) serveCommand() *cobra.Command {
	var issuer string
	var listeners edgeauth.Listeners
	var verbose bool
	command := &cobra.Command{
		Use:   "serve",
		Short: "Run the node",
		Long: `Run the node. The first run creates keys, a local CA and a commented edgeauth.toml.
Flags override that file for this run. An address is host:port or "off".
SIGHUP reloads the file. SIGTERM stops the node, and gives running requests five seconds to finish.`,
		Example: `  edgeauth serve
  edgeauth serve --issuer https://gw.example:8443 --https :8443 --coaps :5684`,
		Args: cobra.NoArgs,
	}
	flags := command.Flags()
	flags.StringVar(&issuer, "issuer", "",
		"`URL` by which clients know the node (default https://localhost and the HTTPS port)")
	for _, listener := range config.ListenersOf(&listeners) {
		flags.Var(addressFlag{listener.Address}, listener.Name, listener.Help+" (default "+listener.Default+")")
	}
	flags.BoolVarP(&verbose, "verbose", "v", false, "log the full reason of each refusal")
	command.RunE = a.dirAction(func(ctx context.Context, dir string, _ []string) error {
		level := slog.LevelInfo
		if verbose {
			level = slog.LevelDebug
		}
		return a.serve(ctx, dir, issuer, listeners, a.logger(level))
	})
	return command
}

// serve runs the node until ctx ends. After a restore, it opens the node again on the restored state.
func (a *app) serve(ctx context.Context, dir, issuer string, listeners edgeauth.Listeners, logger *slog.Logger) error {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)
	go keepHeapTight(ctx)

	startAndWait := func(node *edgeauth.Node, isFirstStart bool) error {
		if err := node.Start(edgeauth.Handlers{}); err != nil {
			return err
		}
		if isFirstStart {
			if err := a.announce(node.Addresses(), dir, logger); err != nil {
				return err
			}
		}
		notify("READY=1")
		return wait(ctx, node, hangups, logger)
	}
	for isFirstStart := true; ; isFirstStart = false {
		options := append(a.options(),
			edgeauth.WithIssuer(issuer), edgeauth.WithListeners(listeners), edgeauth.WithLogger(logger))
		node, err := edgeauth.Open(dir, options...)
		if err != nil {
			return err
		}
		err = startAndWait(node, isFirstStart)
		if !errors.Is(err, edgeauth.ErrRestored) {
			notify("STOPPING=1")
			return errors.Join(err, node.Close())
		}
		keepFreePorts(&listeners, node.Addresses().Listeners)
		if err := node.Close(); err != nil {
			return err
		}
	}
}

// keepFreePorts replaces each address that has port 0 with the one that was bound for it.
func keepFreePorts(wanted *edgeauth.Listeners, bound edgeauth.Listeners) {
	got := config.ListenersOf(&bound)
	for i, listener := range config.ListenersOf(wanted) {
		if listener.WantsFreePort() {
			*listener.Address = *got[i].Address
		}
	}
}

// An addressFlag takes an empty value for "off".
type addressFlag struct{ address *string }

func (f addressFlag) String() string { return "" }
func (f addressFlag) Type() string   { return "address" }

func (f addressFlag) Set(text string) error {
	if text == "" {
		text = edgeauth.Off
	}
	*f.address = text
	if _, _, err := net.SplitHostPort(text); err != nil && text != edgeauth.Off {
		return errors.New(`it must be host:port or "off"`)
	}
	return nil
}

func (a *app) announce(at edgeauth.Addresses, dir string, logger *slog.Logger) error {
	issuer, err := url.Parse(at.Issuer)
	issuerIsLocalhost := err == nil && issuer.Hostname() == "localhost"
	listensEverywhere := at.HTTPS != "" && dialable(at.HTTPS) != at.HTTPS
	if issuerIsLocalhost && listensEverywhere {
		logger.Warn("other machines can connect, but the issuer is localhost; set --issuer to the name that they use")
	}
	return output(a, at, func(r *report) {
		r.line("edgeauth is ready.")
		describeAddresses(r, at)
		r.line("  state\t%s", dir)
		a.suggestNextSteps(r, at)
	})
}

func (a *app) suggestNextSteps(r *report, at edgeauth.Addresses) {
	if at.ResourceOnly {
		r.line("\nThis node is a resource server only: its clients get their tokens from the issuers that it trusts.")
		return
	}
	program := programName()
	if a.dirFlag != "" {
		program += " --dir " + shellWord(a.dirFlag)
	}
	r.line("\nTry this in another terminal:")
	r.line("  %s client add sensor-1 --allow edge=read --json > sensor-1.json", program)
	suggestRequest := func(base string) {
		r.line("  %s request --credentials sensor-1.json %s", program, shellWord(base+"/whoami"))
	}
	if at.HTTPS != "" {
		suggestRequest(strings.TrimRight(at.Issuer, "/"))
	}
	if at.CoAPS != "" {
		suggestRequest("coaps://" + dialable(at.CoAPS))
	}
	if at.CoAP != "" {
		suggestRequest("coap://" + dialable(at.CoAP))
	}
}

// dialable replaces a wildcard host by the loopback address.
func dialable(address string) string {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return address
	}
	ip, _ := netip.ParseAddr(host)
	if host == "" || ip.IsUnspecified() {
		return net.JoinHostPort("127.0.0.1", port)
	}
	return address
}

// shellWord quotes text for a POSIX shell, if it needs quotes.
func shellWord(text string) string {
	if !strings.ContainsAny(text, " \t\n'\"\\$`&|;<>()[]{}*?!#~") {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
