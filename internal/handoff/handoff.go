// Package handoff runs read loops that do short tasks themselves, and yet are never held up by a long one.
//
// Starting a goroutine for each task usually wakes another thread, which can cost as much as the task. So does setting
// a timer for each. Therefore all loops share one timer, which a task sets only if it is not already running.
package handoff

import (
	"slices"
	"sync"
	"time"
)

// Limit is how long a task may keep its loop waiting. A shorter one makes each wait for a datagram more expensive,
// because the kernel must then set a hardware timer.
const Limit = 20 * time.Millisecond

// A Task is work that a loop has found.
type Task interface {
	Run()
	// Overrun is called from another goroutine if Run has taken longer than Limit. Run may have returned by then.
	Overrun()
}

// A Watchdog runs any number of loops. The zero value is ready for use.
type Watchdog struct {
	mu sync.Mutex
	// busy are the loops that are running a task, in the order in which they began.
	busy    []*loop
	isArmed bool
}

type loop struct {
	next    func() (Task, bool)
	task    Task
	started time.Time
}

// Loop calls next until it returns false, and runs each task that is not nil. If a task overruns, a new goroutine goes
// on with the loop, and this call of Loop returns when the task is done. So calls of next never overlap, but only next
// itself can tell when the loop has ended.
func (w *Watchdog) Loop(next func() (task Task, more bool)) {
	l := &loop{next: next}
	for {
		task, more := next()
		if !more {
			return
		}
		if task == nil {
			continue
		}
		w.begin(l, task)
		task.Run()
		if isStillOurs := w.end(l); !isStillOurs {
			return
		}
	}
}

func (w *Watchdog) begin(l *loop, task Task) {
	w.mu.Lock()
	defer w.mu.Unlock()
	l.task = task
	l.started = time.Now()
	w.busy = append(w.busy, l)
	if !w.isArmed {
		w.isArmed = true
		time.AfterFunc(Limit, w.takeOver)
	}
}

// end returns false if the loop has been taken over.
func (w *Watchdog) end(l *loop) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	index := slices.Index(w.busy, l)
	if index < 0 {
		return false
	}
	w.busy = slices.Delete(w.busy, index, index+1)
	l.task = nil
	return true
}

// takeOver starts a new goroutine for each loop whose task has overrun, and sets the timer for the next that may.
func (w *Watchdog) takeOver() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for len(w.busy) > 0 {
		oldest := w.busy[0]
		if remaining := Limit - time.Since(oldest.started); remaining > 0 {
			time.AfterFunc(remaining, w.takeOver)
			return
		}
		w.busy = slices.Delete(w.busy, 0, 1)
		go func() {
			oldest.task.Overrun()
			w.Loop(oldest.next)
		}()
	}
	w.isArmed = false
}
