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

func rows(l *launcher) []speed.Row {
	inProcess := slices.Concat(speed.SignatureRows(), tokenRows(), requestRows())
	if !canMeasureServers {
		fmt.Fprintln(os.Stderr, "bench: the rows of servers are skipped, since they need Linux")
		return inProcess
	}
	return slices.Concat(inProcess, httpRows(l), coapRows(l), gatewayRows(l))
}

func main() {
	serveIfAsked()
	asJSON := flag.Bool("json", false, "print one JSON line a row")
	rounds := flag.Int("rounds", 41, "turns that each side takes")
	only := flag.String("only", "", "run only the rows whose names start with this")
	chart := flag.String("chart", "", "also draw the ratios into this SVG `file`")
	flag.Parse()
	if err := measure(*only, *asJSON, max(*rounds, 1), *chart); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

// measure prints the results of the rows that start with prefix. Unless chart is empty, it draws them into that file.
func measure(prefix string, asJSON bool, rounds int, chart string) error {
	const batch = 256
	servers := newLauncher()
	defer servers.close()
	isLeftOut := func(row speed.Row) bool { return !strings.HasPrefix(row.Name, prefix) }
	selected := slices.DeleteFunc(rows(servers), isLeftOut)
	stop := profile("bench")
	results, err := run(os.Stdout, selected, asJSON, rounds, batch)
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

func isProfiling() bool { return os.Getenv("PROFILES") != "" }

// profile writes this process's CPU profile into the directory that $PROFILES names, if any.
// For the node's profile, see buildNode.
func profile(name string) (stop func()) {
	if isProfiling() {
		check(pprof.StartCPUProfile(must(os.Create(filepath.Join(os.Getenv("PROFILES"), name+".pprof")))))
	}
	return pprof.StopCPUProfile
}

func must[T any](value T, err error) T { return speed.Must(value, err) }

// check is must for a call without a result.
func check(err error) { must(0, err) }
