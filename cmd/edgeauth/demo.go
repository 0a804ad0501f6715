package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth"
)

// A demoResult is the outcome of one step. OK means that the outcome was the expected one.
type demoResult struct {
	Step         string  `json:"step"`
	OK           bool    `json:"ok"`
	Outcome      string  `json:"outcome"`
	TokenBytes   int     `json:"token_bytes,omitempty"`
	Milliseconds float64 `json:"milliseconds"`
}

func (a *app) demoCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "demo",
		Short: "See tokens issued, accepted and refused on a temporary node",
		Long: `Run a temporary node on loopback, use each token format over each transport, and show that
stolen and replayed tokens are refused. The exit status is 1 if a step has an unexpected outcome.`,
		Example: "  edgeauth demo",
		Args:    cobra.NoArgs,
		RunE: a.action(func(ctx context.Context, _ []string) error {
			dir, err := os.MkdirTemp("", "edgeauth-demo")
			if err != nil {
				return err
			}
			return errors.Join(a.demo(ctx, dir), os.RemoveAll(dir))
		}),
	}
}

func (a *app) demo(ctx context.Context, dir string) (err error) {
	const freePort = "127.0.0.1:0"
	listeners := edgeauth.Listeners{HTTPS: freePort, CoAP: freePort, CoAPS: freePort}
	node, err := edgeauth.Open(dir, edgeauth.WithListeners(listeners))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, node.Close()) }()
	if err := node.Start(edgeauth.Handlers{}); err != nil {
		return err
	}
	tour, err := a.newTour(ctx, node, dir)
	if err != nil {
		return err
	}
	defer tour.close()

	var results []demoResult
	var failures int
	for _, step := range tour.steps() {
		result := runDemoStep(ctx, step)
		results = append(results, result)
		if !result.OK {
			failures++
		}
	}
	if err := output(a, results, func(r *report) { describeDemo(r, node.Addresses(), results) }); err != nil {
		return err
	}
	if failures > 0 {
		return fmt.Errorf("%d of %d steps had an unexpected outcome", failures, len(results))
	}
	return nil
}

func runDemoStep(ctx context.Context, step demoStep) demoResult {
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	result := demoResult{Step: step.name, OK: true}
	start := time.Now()
	if err := step.run(ctx, &result); err != nil {
		result.OK = false
		result.Outcome = err.Error()
	}
	result.Milliseconds = float64(time.Since(start).Microseconds()) / 1000
	return result
}

func describeDemo(r *report, at edgeauth.Addresses, results []demoResult) {
	r.line("Started a temporary node at %s and coaps://%s.", at.Issuer, at.CoAPS)
	r.line("Times include handshakes and getting the token.\n")
	r.line("\tSTEP\tTOKEN\tTIME\tOUTCOME")
	for _, result := range results {
		verdict := "ok"
		if !result.OK {
			verdict = "FAILED"
		}
		size := "-"
		if result.TokenBytes > 0 {
			size = fmt.Sprintf("%d B", result.TokenBytes)
		}
		r.line("%s\t%s\t%s\t%.1f ms\t%s", verdict, result.Step, size, result.Milliseconds, result.Outcome)
	}
	r.line("\nRun a node of your own with: %s serve", programName())
}
