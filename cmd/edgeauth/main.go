// Accept device certificates with a negative serial number. "go install" with a version ignores the line in go.mod.
//go:debug x509negativeserial=1

// Command edgeauth runs and administers an OAuth authorization server and
// resource server with key-bound tokens, over HTTP and CoAP.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth"
)

const (
	exitFailed = 1
	exitUsage  = 2
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	status := run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr)
	stop()
	os.Exit(status)
}

// A usageError is a fault in the command line that cobra cannot see.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	a := &app{stdin: stdin, stdout: stdout, stderr: stderr}
	root := a.rootCommand()
	root.SetArgs(args)
	command, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	_, _ = fmt.Fprintf(stderr, "edgeauth: %s\n", printable(err.Error()))
	if errors.Is(err, syscall.ECONNREFUSED) {
		_, _ = fmt.Fprintln(stderr, "Nothing listens there. Is the node running? 'edgeauth serve' starts it.")
	}
	if _, wrongUse := errors.AsType[usageError](err); wrongUse || !a.began {
		_, _ = fmt.Fprintf(stderr, "See '%s --help'.\n", command.CommandPath())
		return exitUsage
	}
	return exitFailed
}

func (a *app) rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "edgeauth",
		Short: "OAuth with key-bound tokens for gateways and devices, over HTTP and CoAP",
		Example: `  edgeauth demo     tour the product on a throw-away node
  edgeauth serve    run a node; the first run sets everything up`,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	flags := root.PersistentFlags()
	flags.StringVar(&a.dirFlag, "dir", "", "state `directory` (default $EDGEAUTH_DIR, or edgeauth in the user's state directory)")
	flags.BoolVar(&a.json, "json", false, "print one JSON value")
	flags.StringVar(&a.unlockFile, "unlock-file", "", "`file` with the passphrase or key of a sealed keystore")
	root.SetOut(a.stdout)
	root.SetErr(a.stderr)
	root.AddCommand(
		a.serveCommand(), a.demoCommand(), a.requestCommand(), a.enrolCommand(), a.benchCommand(), a.versionCommand(),
		a.statusCommand(), a.doctorCommand(), a.reloadCommand(), a.backupCommand(), a.restoreCommand(),
		group("client", "Register the clients that may get tokens", a.clientAddCommand(), a.clientListCommand(), a.clientImportCommand(), a.clientRotateCommand(),
			a.removeCommand("client", "client", "ID", "sensor-1", (*edgeauth.Admin).RemoveClient)),
		group("resource", "Register other resource servers", a.resourceAddCommand(), a.resourceListCommand(),
			a.removeCommand("resource", "resource", "NAME", "lamp", (*edgeauth.Admin).RemoveResource)),
		group("user", "Register the people who may sign in", a.userAddCommand(), a.userListCommand(), a.userSignOutCommand(),
			a.removeCommand("user", "user", "NAME", "ada", (*edgeauth.Admin).RemoveUser)),
		group("trust", "Register outside issuers of assertions", a.trustAddCommand(), a.trustListCommand(),
			a.removeCommand("trust", "trusted issuer", "ISSUER", "https://login.example", (*edgeauth.Admin).RemoveTrustedIssuer)),
		group("key", "Rotate, move and seal the node's keys", a.keyListCommand(), a.keyRotateCommand(), a.keyRevokeCommand(),
			a.keyImportCommand(), a.keyExportCommand(), a.keySealCommand(), a.keyUnsealCommand()),
		group("cluster", "Share the state among several nodes", a.clusterMoveCommand()),
		group("clock", "Vouch for the clock", a.clockTrustCommand()),
		group("token", "Mint, examine and revoke tokens", a.tokenMintCommand(), a.tokenVerifyCommand(), a.tokenInspectCommand(), a.tokenRevokeCommand()),
	)
	root.InitDefaultCompletionCmd()
	completion, _, _ := root.Find([]string{"completion"})
	completion.Example = "  source <(edgeauth completion bash)"
	for _, shell := range completion.Commands() {
		shell.Example = "  edgeauth completion " + shell.Name() + " > edgeauth." + shell.Name()
	}
	return root
}

// group makes a command that only holds others. Left to itself, cobra would
// answer an unknown one with help and status 0.
func group(name, short string, members ...*cobra.Command) *cobra.Command {
	command := &cobra.Command{Use: name, Short: short, Args: cobra.NoArgs, RunE: func(command *cobra.Command, _ []string) error {
		var names []string
		for _, member := range command.Commands() {
			names = append(names, member.Name())
		}
		return usagef("%s needs one of the commands %v", name, names)
	}}
	command.AddCommand(members...)
	for _, member := range members {
		first, _, _ := strings.Cut(member.Example, "\n")
		command.Example = strings.TrimPrefix(command.Example+"\n"+first, "\n")
	}
	return command
}
