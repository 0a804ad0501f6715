package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth/internal/speed"
)

func (a *app) benchCommand() *cobra.Command {
	var rounds int
	command := &cobra.Command{
		Use:     "bench",
		Short:   "Measure signature verification on this machine, against Go's standard library",
		Example: "  edgeauth bench",
		Args:    cobra.NoArgs,
	}
	command.Flags().IntVar(&rounds, "rounds", 31, "number of rounds of 128 signatures for each implementation")
	command.RunE = a.action(func(ctx context.Context, _ []string) error {
		if rounds < 1 {
			return usagef("--rounds must be 1 or more")
		}
		var results []speed.Result
		rows := speed.SignatureRows()
		bar := a.newProgress("row")
		for i, row := range rows {
			bar.show("Measuring", i+1, len(rows))
			result, err := row.Measure(ctx, rounds, 128)
			bar.clear()
			if err != nil {
				return err
			}
			results = append(results, result)
		}
		return output(a, results, func(r *report) {
			r.line(speed.Heading)
			for _, result := range results {
				r.line("%v", result)
			}
		})
	})
	return command
}
