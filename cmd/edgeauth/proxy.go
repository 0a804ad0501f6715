package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth/internal/defaults"
	"github.com/edgeauth/edgeauth/internal/proxy"
)

type proxyFlags struct {
	listen      string
	allowRemote bool
	hosts       []string
	timeout     time.Duration
}

func (a *app) proxyCommand() *cobra.Command {
	var who clientFlags
	var how proxyFlags
	command := &cobra.Command{
		Use:   "proxy URL",
		Short: "Let a program that knows only plain HTTP reach a protected server",
		Long: `Forward plain HTTP requests to a protected server over https, coaps (DTLS) or coap (OSCORE),
and get, renew and prove the tokens for them. Whoever reaches the proxy acts as its client.
SIGTERM stops it, and gives running requests five seconds to finish.`,
		Example: `  edgeauth proxy -c panel.json https://localhost:8443
  edgeauth proxy -c panel.json --listen unix:lamp.sock coaps://192.0.2.7
  edgeauth proxy -c panel.json --issuer https://gw.example:8443 --ca ca.pem https://gw.example:8443`,
		Args: cobra.ExactArgs(1),
	}
	who.register(command)
	flags := command.Flags()
	flags.StringVar(&how.listen, "listen", defaults.ProxyListen, "`address` to listen at: host:port or unix:PATH")
	flags.BoolVar(&how.allowRemote, "allow-remote", false, "allow a --listen address that other machines can reach")
	flags.StringArrayVar(&how.hosts, "allow-host", nil,
		"host `name` by which callers may know the proxy, beside localhost and its address (repeatable)")
	durationFlag(command, &how.timeout, "timeout", defaults.RequestTimeout, "time limit for the start of a response")
	command.RunE = a.action(func(ctx context.Context, args []string) error { return a.proxy(ctx, &who, how, args[0]) })
	return command
}

func (a *app) proxy(ctx context.Context, who *clientFlags, how proxyFlags, targetURL string) error {
	target, err := proxy.ParseTarget(targetURL)
	if err != nil {
		return usageError{err}
	}
	if err := how.check(); err != nil {
		return err
	}
	requester, err := a.newClient(ctx, who, target)
	if err != nil {
		return err
	}
	defer func() { _ = requester.Close() }()
	forwarder := &proxy.Proxy{
		Client:  requester,
		Target:  target,
		Hosts:   how.hosts,
		Timeout: how.timeout,
		Logger:  a.logger(slog.LevelInfo),
	}
	if who.config.Proof.SignsRequest() {
		forwarder.MaxBodyBytes = maxBodyBytes
	}
	listener, err := proxy.Listen(how.listen, how.allowRemote)
	if errors.Is(err, proxy.ErrNotLoopback) {
		return usagef("--listen %s: %w; if you want that, add --allow-remote", how.listen, err)
	}
	if err != nil {
		return fmt.Errorf("--listen %s: %w", how.listen, err)
	}
	address := proxy.Address(listener)
	ready := map[string]string{"listen": address}
	if err := output(a, ready, func(r *report) { r.line("Forwarding %s to %s", address, target) }); err != nil {
		return errors.Join(err, listener.Close())
	}
	notify("READY=1")
	return forwarder.Serve(ctx, listener)
}

func (f *proxyFlags) check() error {
	_, _, err := net.SplitHostPort(f.listen)
	if err != nil && !strings.HasPrefix(f.listen, "unix:") {
		return usagef("--listen must be host:port or unix:PATH")
	}
	if f.timeout == 0 {
		return usagef("--timeout must be more than zero")
	}
	for _, host := range f.hosts {
		if strings.ContainsAny(host, ":/*") && net.ParseIP(host) == nil {
			return usagef("--allow-host takes a name or an IP address, without scheme, port or wildcard")
		}
	}
	return nil
}
