// Package handoff runs a read loop that does short tasks itself, and yet is never held up by a long one.
//
// Starting a goroutine for each task usually wakes another thread, which can cost as much as the task.
package handoff

import "time"

// Limit is how long a task may keep its loop waiting.
const Limit = 2 * time.Millisecond

// A Task is work that a loop has found.
type Task interface {
	Run()
	// Overrun is called from another goroutine if Run has taken longer than Limit. Run may have returned by then.
	Overrun()
}

// Loop calls next until it returns false, and runs each task that is not nil. If a task overruns, a new goroutine goes
// on with the loop, and this call of Loop returns when the task is done. So calls of next never overlap, but only next
// itself can tell when the loop has ended.
func Loop(next func() (task Task, more bool)) {
	var running Task
	var takeover *time.Timer
	for {
		task, more := next()
		if !more {
			return
		}
		if task == nil {
			continue
		}
		running = task
		if takeover == nil {
			takeover = time.AfterFunc(Limit, func() {
				running.Overrun()
				Loop(next)
			})
		} else {
			takeover.Reset(Limit)
		}
		task.Run()
		if isStillOurs := takeover.Stop(); !isStillOurs {
			return
		}
		running = nil
	}
}
