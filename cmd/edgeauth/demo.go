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

// A demoResult is the outcome of one step. OK means that it went as it should.
type demoResult struct {
	Step         string  `json:"step"`
	OK           bool    `json:"ok"`
	Outcome      string  `json:"outcome"`
	TokenBytes   int     `json:"token_bytes,omitempty"`
	Milliseconds float64 `json:"milliseconds"`
}

func (a *app) demoCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "demo",
		Short:   "Tour the product on a throw-away node",
		Long:    "Run a throw-away node on loopback, use each token format over each transport, and\nshow that stolen and replayed tokens are refused. Any surprise exits with 1.",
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
	node, err := edgeauth.Open(dir, edgeauth.WithListeners(edgeauth.Listeners{HTTPS: freePort, CoAP: freePort, CoAPS: freePort}))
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
	var surprises int
	for _, step := range tour.steps() {
		result := runDemoStep(ctx, step)
		if results = append(results, result); !result.OK {
			surprises++
		}
	}
	if err := output(a, results, func(r *report) { describeDemo(r, node.Addresses(), results) }); err != nil || surprises == 0 {
		return err
	}
	return fmt.Errorf("%d of %d steps did not go as they should", surprises, len(results))
}

func runDemoStep(ctx context.Context, step demoStep) demoResult {
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	result, start := demoResult{Step: step.name}, time.Now()
	err := step.run(ctx, &result)
	if result.OK = err == nil; !result.OK {
		result.Outcome = err.Error()
	}
	result.Milliseconds = float64(time.Since(start).Microseconds()) / 1000
	return result
}

func describeDemo(r *report, at edgeauth.Addresses, results []demoResult) {
	r.line("A throw-away node at %s and coaps://%s.", at.Issuer, at.CoAPS)
	r.line("Times include handshakes and getting the token.\n")
	r.line("\tSTEP\tTOKEN\tTIME\tOUTCOME")
	for _, result := range results {
		verdict, size := "ok", "-"
		if !result.OK {
			verdict = "FAILED"
		}
		if result.TokenBytes > 0 {
			size = fmt.Sprintf("%d B", result.TokenBytes)
		}
		r.line("%s\t%s\t%s\t%.1f ms\t%s", verdict, result.Step, size, result.Milliseconds, result.Outcome)
	}
	r.line("\nRun a node of your own with: %s serve", programName())
}
