// Package metrics counts, and writes Prometheus's text format.
package metrics

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
)

// A Counter has two labels, whose values must come from a small set. It is safe for concurrent use.
type Counter struct {
	Name, Help string
	Labels     [2]string

	mu     sync.RWMutex
	counts map[[2]string]*atomic.Uint64
}

// Add counts one.
func (c *Counter) Add(first, second string) {
	values := [2]string{first, second}
	c.mu.RLock()
	count := c.counts[values]
	c.mu.RUnlock()
	if count == nil {
		c.mu.Lock()
		if c.counts == nil {
			c.counts = map[[2]string]*atomic.Uint64{}
		}
		count = cmp.Or(c.counts[values], new(atomic.Uint64))
		c.counts[values] = count
		c.mu.Unlock()
	}
	count.Add(1)
}

// Write takes a writer that does not block.
func (c *Counter) Write(w io.Writer) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	_, _ = fmt.Fprintf(w, "# HELP %s %s\n# TYPE %[1]s counter\n", c.Name, c.Help)
	escape := strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`).Replace
	for _, values := range slices.SortedFunc(maps.Keys(c.counts), func(a, b [2]string) int { return slices.Compare(a[:], b[:]) }) {
		_, _ = fmt.Fprintf(w, "%s{%s=\"%s\",%s=\"%s\"} %d\n", c.Name, c.Labels[0], escape(values[0]), c.Labels[1], escape(values[1]), c.counts[values].Load())
	}
}

// WriteGauge writes one value without labels.
func WriteGauge(w io.Writer, name, help string, value int64) {
	_, _ = fmt.Fprintf(w, "# HELP %s %s\n# TYPE %[1]s gauge\n%[1]s %[3]d\n", name, help, value)
}
