// Command bench compares edgeauth with its peers. The sides of a row take turns in one run, on the same inputs, and
// make the same checks.
package main

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"runtime/pprof"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/edgeauth/edgeauth/internal/speed"
)

func rows() []speed.Row {
	return slices.Concat(speed.SignatureRows(), tokenRows(), requestRows(), httpRows(), coapRows())
}

func main() {
	serveIfAsked()
	asJSON := flag.Bool("json", false, "print one JSON line a row")
	rounds := flag.Int("rounds", 41, "turns that each side takes")
	only := flag.String("only", "", "run only the rows whose names start with this")
	chart := flag.String("chart", "", "also draw the ratios into this SVG `file`")
	flag.Parse()
	selected := slices.DeleteFunc(rows(), func(row speed.Row) bool { return !strings.HasPrefix(row.Name, *only) })
	if err := measure(selected, *asJSON, max(*rounds, 1), *chart); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

// measure prints the results of rows and, unless chart is empty, draws them into that file.
func measure(rows []speed.Row, asJSON bool, rounds int, chart string) error {
	const batch = 256
	stop := profile("bench")
	results, err := run(os.Stdout, rows, asJSON, rounds, batch)
	stop()
	if err != nil {
		return err
	}
	if chart == "" {
		return nil
	}
	return os.WriteFile(chart, draw(results), 0o644) //nolint:gosec // it is for publishing
}

func run(out io.Writer, rows []speed.Row, asJSON bool, rounds, batch int) (results []speed.Result, _ error) {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	if !asJSON {
		_, _ = fmt.Fprintf(table, "%s %s/%s, median of %d rounds of %d\n\n%s\n",
			runtime.Version(), runtime.GOOS, runtime.GOARCH, rounds, batch, speed.Heading)
	}
	for _, row := range rows {
		result, err := row.Measure(context.Background(), rounds, batch)
		if err != nil {
			return nil, err
		}
		if asJSON {
			err = json.NewEncoder(out).Encode(result)
		} else {
			_, err = fmt.Fprintln(table, result)
		}
		if err != nil {
			return nil, err
		}
		results = append(results, result)
	}
	return results, table.Flush()
}

// profile writes a process's CPU profile into the directory that $PROFILES names, if any.
func profile(name string) (stop func()) {
	if dir := os.Getenv("PROFILES"); dir != "" {
		check(pprof.StartCPUProfile(must(os.Create(filepath.Join(dir, name+".pprof")))))
	}
	return pprof.StopCPUProfile
}

func must[T any](value T, err error) T { return speed.Must(value, err) }

// check is must for a call without a result.
func check(err error) { must(0, err) }
