package telemetry

import (
	"cmp"
	"context"
	"io"
	"log/slog"
	"sync"
	"time"
)

const (
	// bufferBytes is the most that a pipe takes in one piece on Linux.
	bufferBytes = 4096
	// maxDelay is how long a line may wait in the buffer.
	maxDelay = 100 * time.Millisecond
)

// NewLogHandler returns a text handler for the node's log. It writes each line at once, except that it lets the
// audit log gather the lines of issued tokens.
func NewLogHandler(out io.Writer, level slog.Level) slog.Handler {
	buffer := newLineBuffer(out, bufferBytes)
	return flushingHandler{slog.NewTextHandler(buffer, &slog.HandlerOptions{Level: level}), buffer}
}

// A flushingHandler flushes the buffer after each line that its Handler has written there.
type flushingHandler struct {
	slog.Handler
	buffer *lineBuffer
}

func (h flushingHandler) Handle(ctx context.Context, record slog.Record) error {
	err := h.Handler.Handle(ctx, record)
	return cmp.Or(err, h.buffer.flush())
}

func (h flushingHandler) WithAttrs(attributes []slog.Attr) slog.Handler {
	return flushingHandler{h.Handler.WithAttrs(attributes), h.buffer}
}

func (h flushingHandler) WithGroup(name string) slog.Handler {
	return flushingHandler{h.Handler.WithGroup(name), h.buffer}
}

// A lineBuffer saves system calls when lines come quickly. A line after a pause is written at once. Those that follow
// it wait for maxDelay at most, and are written together. It never splits a line, and is safe for concurrent use.
type lineBuffer struct {
	out   io.Writer
	limit int

	mu      sync.Mutex
	lines   []byte
	written time.Time
	timer   *time.Timer
	// err is the result of the last write to out. unreported is a failure that no caller has been given yet.
	err, unreported error
}

func newLineBuffer(out io.Writer, limit int) *lineBuffer {
	b := &lineBuffer{out: out, limit: limit}
	b.timer = time.AfterFunc(time.Hour, func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.writeOut()
	})
	b.timer.Stop()
	return b
}

// Write takes whole lines. Its error may be about earlier ones.
func (b *lineBuffer) Write(line []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.lines)+len(line) > b.limit {
		b.writeOut()
	}
	isFirst := len(b.lines) == 0
	b.lines = append(b.lines, line...)
	switch {
	case time.Since(b.written) >= maxDelay:
		b.writeOut()
	case isFirst:
		b.timer.Reset(maxDelay)
	}
	return len(line), b.takeError()
}

func (b *lineBuffer) flush() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.writeOut()
	return b.takeError()
}

// takeError returns an error if lines have been lost since its last call, or the last write to out has failed.
// The caller holds b.mu.
func (b *lineBuffer) takeError() error {
	err := cmp.Or(b.unreported, b.err)
	b.unreported = nil
	return err
}

// writeOut drops the lines even if it fails, so that a full disk does not fill the memory too. The caller holds b.mu.
func (b *lineBuffer) writeOut() {
	if len(b.lines) == 0 {
		return
	}
	_, b.err = b.out.Write(b.lines)
	b.unreported = cmp.Or(b.unreported, b.err)
	b.lines = b.lines[:0]
	b.written = time.Now()
}
