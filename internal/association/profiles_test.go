package association

import (
	"testing"

	"github.com/edgeauth/edgeauth/core"
)

func TestEveryProfileHasItsSteps(t *testing.T) {
	for _, profile := range core.Profiles() {
		t.Run(string(profile), func(t *testing.T) {
			steps := stepsByProfile[profile]
			if steps.associate == nil || steps.update == nil {
				t.Error("its entry in stepsByProfile is missing or incomplete")
			}
		})
	}
}
