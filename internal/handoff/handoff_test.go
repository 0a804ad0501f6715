package handoff_test

import (
	"sync/atomic"
	"testing"

	"github.com/edgeauth/edgeauth/internal/handoff"
)

// A task that blocks waits until release is closed.
type task struct {
	blocks         bool
	release        <-chan struct{}
	runs, overruns atomic.Int32
}

func (t *task) Overrun() { t.overruns.Add(1) }

func (t *task) Run() {
	t.runs.Add(1)
	if t.blocks {
		<-t.release
	}
}

func TestLoopGoesOnWhileTasksBlock(t *testing.T) {
	ended := make(chan struct{})
	var tasks []*task
	new(handoff.Watchdog).Loop(func() (handoff.Task, bool) {
		if len(tasks) == 100 {
			close(ended) // which panics if two goroutines run the loop
			return nil, false
		}
		tasks = append(tasks, &task{blocks: len(tasks)%10 == 0, release: ended})
		return tasks[len(tasks)-1], true
	})
	<-ended
	for number, task := range tasks {
		if task.blocks && (task.runs.Load() != 1 || task.overruns.Load() != 1) {
			t.Errorf("task %d has run %d times, and overrun %d times", number, task.runs.Load(), task.overruns.Load())
		}
	}
}
