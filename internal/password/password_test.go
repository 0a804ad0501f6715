package password

import (
	"runtime"
	"testing"
)

func TestHashesAreSaltedAndMatchOnlyTheirPassword(t *testing.T) {
	stored := Hash("secret")
	if stored == Hash("secret") {
		t.Error("the hash has no salt")
	}
	if !Matches(stored, "secret") || Matches(stored, "Secret") {
		t.Errorf("%s must match its password and no other", stored)
	}
	if Matches("", "") || Matches(stored[:len(stored)-1], "secret") {
		t.Error("an empty or truncated hash matches")
	}
	if !Matches(hash("secret", []byte("saltsalt"), 64, 1), "secret") {
		t.Error("a hash with other costs does not match")
	}
}

const (
	composed   = "caf\u00e9 au lait"
	decomposed = "cafe\u0301 au lait"
	otherSpace = "caf\u00e9\u00a0au\u1680lait"
)

func TestPasswordMatchesHoweverItsCharactersAreComposed(t *testing.T) {
	// unprepared is a hash as versions without normalization have stored it.
	unprepared := func(password string) string { return hash(password, []byte("saltsalt"), 64, 1) }
	for name, c := range map[string]struct {
		stored, typed string
		want          bool
	}{
		"typed with a combining accent": {Hash(composed), decomposed, true},
		"set with a combining accent":   {Hash(decomposed), composed, true},
		"typed with other spaces":       {Hash(composed), otherSpace, true},
		"set with other spaces":         {Hash(otherSpace), decomposed, true},
		"emoji with a variant selector": {Hash("i \u2764\ufe0f " + decomposed), "i \u2764\ufe0f " + composed, true},
		"old hash, typed as then":       {unprepared(otherSpace), otherSpace, true},
		"old hash, decomposed":          {unprepared(decomposed), decomposed, true},
		"old hash, now typed composed":  {unprepared(decomposed), composed, true},
		"without the accent":            {Hash(composed), "cafe au lait", false},
		"another case":                  {Hash(composed), "CAFE\u0301 au lait", false},
		"a full-width letter":           {Hash(composed), "\uff43af\u00e9 au lait", false},
		"another invalid byte":          {Hash("caf\xe9"), "caf\xe8", false},
		"no such user":                  {"", decomposed, false},
	} {
		t.Run(name, func(t *testing.T) {
			if Matches(c.stored, c.typed) != c.want {
				t.Fatalf("want %t", c.want)
			}
		})
	}
}

// Each hash allocates its memory, so the bytes allocated count the hashes without a stopwatch.
func TestWorkDependsOnlyOnWhatWasTyped(t *testing.T) {
	hashesFor := func(stored string) uint64 {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		Matches(stored, otherSpace)
		runtime.ReadMemStats(&after)
		return (after.TotalAlloc - before.TotalAlloc) / (memoryKiB << 10)
	}
	right, wrong, nobody := hashesFor(Hash(otherSpace)), hashesFor(Hash("another")), hashesFor("")
	if right == 0 || wrong != right || nobody != right {
		t.Fatalf("%d hashes for the right password, %d for a wrong one, and %d for no user", right, wrong, nobody)
	}
}
