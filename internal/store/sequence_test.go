package store

import (
	"os"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

func TestNumbersGrowAcrossRestartsClocksAndRestores(t *testing.T) {
	path, key := t.TempDir()+"/state.db", kit.Key("", core.A256GCM)
	kit.Check(Create(path))
	last := uint64(0)
	run := func(now time.Time, count int) {
		t.Helper()
		s := kit.Must(Open(path))
		defer func() { kit.Check(s.Close()) }()
		kit.Check(s.UseKey(key))
		for range count {
			number := kit.Must(s.NextNumber(now))
			if number <= last || number >= 1<<40 {
				t.Fatalf("%d came after %d", number, last)
			}
			last = number
		}
	}
	run(start, 1)
	backup := kit.Must(os.ReadFile(path))
	run(start, numbersPerWrite+1)
	run(time.Unix(0, 0), 1)
	kit.Check(os.WriteFile(path, backup, 0o600))
	run(start.Add(time.Hour), 1)
	run(start.AddDate(5000, 0, 0), 1)
}
