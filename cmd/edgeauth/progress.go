package main

import (
	"fmt"
	"io"
	"os"

	"golang.org/x/term"
)

// A progress rewrites one line of a terminal. Elsewhere it writes nothing.
type progress struct {
	to   io.Writer
	unit string
}

func (a *app) newProgress(unit string) progress {
	if file, ok := a.stderr.(*os.File); ok && term.IsTerminal(int(file.Fd())) {
		return progress{file, unit}
	}
	return progress{io.Discard, unit}
}

func (p progress) show(step string, done, all int) {
	if done%max(all/100, 1) == 0 || done == all {
		_, _ = fmt.Fprintf(p.to, "\r%-12s %d of %d %s\x1b[K", step, done, all, p.unit)
	}
}

func (p progress) clear() { _, _ = io.WriteString(p.to, "\r\x1b[K") }
