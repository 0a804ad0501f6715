// Accept device certificates with a negative serial number. "go install" with a version ignores the line in go.mod.
//go:debug x509negativeserial=1

// Command edgeauth runs and administers an OAuth authorization server and resource server, over HTTP and CoAP. Its
// access tokens need proof of possession of a key.
//
// Each group of commands, such as "edgeauth client", is built in the file of that name. To add a command, write its
// constructor in that file and list it in the group.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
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

// A usageError is a mistake in the command line that cobra cannot detect.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// run runs one command line, and returns the exit status.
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
		_, _ = fmt.Fprintln(stderr, "Nothing is listening there. Is the node running? 'edgeauth serve' starts it.")
	}
	_, isUsageError := errors.AsType[usageError](err)
	if isUsageError || !a.began {
		_, _ = fmt.Fprintf(stderr, "See '%s --help'.\n", command.CommandPath())
		return exitUsage
	}
	return exitFailed
}

func (a *app) rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "edgeauth",
		Short: "An OAuth server with proof of possession, for gateways and IoT devices",
		Long: `edgeauth is an OAuth server for gateways and IoT devices, over HTTP and CoAP, whose access tokens
need proof of possession of a key, so that a stolen token is useless.`,
		Example: `  edgeauth demo     see it work on a temporary node
  edgeauth serve    run a node; the first run sets everything up`,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	flags := root.PersistentFlags()
	flags.StringVar(&a.dirFlag, "dir", "",
		"state `directory` (default $EDGEAUTH_DIR, or edgeauth in the user's state directory)")
	flags.BoolVar(&a.json, "json", false, "print one JSON value")
	flags.StringVar(&a.unlockFile, "unlock-file", "", "`file` with the passphrase or key of a sealed keystore")
	root.SetOut(a.stdout)
	root.SetErr(a.stderr)
	root.AddCommand(
		a.backupCommand(),
		a.benchCommand(),
		a.clientCommand(),
		a.clockCommand(),
		a.clusterCommand(),
		a.demoCommand(),
		a.doctorCommand(),
		a.enrolCommand(),
		a.keyCommand(),
		a.proxyCommand(),
		a.reloadCommand(),
		a.requestCommand(),
		a.resourceCommand(),
		a.restoreCommand(),
		a.serveCommand(),
		a.statusCommand(),
		a.tokenCommand(),
		a.trustCommand(),
		a.userCommand(),
		a.versionCommand(),
	)
	addCompletionCommand(root)
	return root
}

// addCompletionCommand adds cobra's own "completion" command, and gives it examples as every other command has.
func addCompletionCommand(root *cobra.Command) {
	root.InitDefaultCompletionCmd()
	completion, _, _ := root.Find([]string{"completion"})
	completion.Example = "  source <(edgeauth completion bash)"
	for _, shell := range completion.Commands() {
		shell.Example = "  edgeauth completion " + shell.Name() + " > edgeauth." + shell.Name()
	}
}
