package main

import (
	"cmp"
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"
)

func (a *app) versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "version",
		Short:   "Print the version",
		Example: "  edgeauth version",
		Args:    cobra.NoArgs,
		RunE: a.action(func(context.Context, []string) error {
			build := struct {
				Version  string `json:"version"`
				Go       string `json:"go"`
				Platform string `json:"platform"`
			}{"(devel)", runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}
			if info, ok := debug.ReadBuildInfo(); ok {
				build.Version = cmp.Or(info.Main.Version, build.Version)
			}
			return output(a, build, func(r *report) {
				r.line("edgeauth %s, %s, %s", build.Version, build.Go, build.Platform)
			})
		}),
	}
}

// programName is how the user can run this program again, also under go run.
func programName() string {
	if strings.Contains(os.Args[0], "go-build") {
		return "go run ./cmd/edgeauth"
	}
	return shellWord(os.Args[0])
}
