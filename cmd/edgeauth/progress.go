package main

import (
	"fmt"
	"io"
)

// A progress rewrites one line of a terminal. Elsewhere it writes nothing.
type progress struct {
	to   io.Writer
	unit string
}

// newProgress takes the name of what is counted, in the singular.
func (a *app) newProgress(unit string) progress {
	if isTerminal(a.stderr) {
		return progress{a.stderr, unit}
	}
	return progress{io.Discard, unit}
}

func (p progress) show(step string, done, all int) {
	if done%max(all/100, 1) == 0 || done == all {
		_, _ = fmt.Fprintf(p.to, "\r%-12s %d of %s\x1b[K", step, done, plural(all, p.unit))
	}
}

func (p progress) clear() { _, _ = io.WriteString(p.to, "\r\x1b[K") }
