package natskv

import (
	"encoding/json"
	"testing"
	"time"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

func TestQuorumAgeIsThatOfTheSlowestReplicaOfAMajority(t *testing.T) {
	const none = -1
	for name, test := range map[string]struct {
		replicas  int
		leader    string
		followers string
		want      time.Duration
	}{
		"one server":        {1, "a", `[]`, 0},
		"two of three":      {3, "a", `[{"active":9},{"active":2}]`, 2},
		"three of five":     {5, "a", `[{"active":9},{"active":2},{"active":7},{"active":8}]`, 7},
		"two of two":        {2, "a", `[{"active":9}]`, 9},
		"never heard from":  {3, "a", `[{"active":0},{"active":0}]`, none},
		"offline":           {3, "a", `[{"active":1,"offline":true},{"active":1,"offline":true}]`, none},
		"no leader":         {3, "", `[{"active":1},{"active":1},{"active":1}]`, none},
		"followers missing": {3, "a", `[]`, none},
	} {
		t.Run(name, func(t *testing.T) {
			report := Report{config: streamConfig{Replicas: test.replicas}, group: replicaGroup{Leader: test.leader}}
			kit.Check(json.Unmarshal([]byte(test.followers), &report.group.Followers))
			age, hasQuorum := report.QuorumAge()
			if hasQuorum != (test.want != none) || hasQuorum && age != test.want {
				t.Errorf("got %v and %t", age, hasQuorum)
			}
		})
	}
}
