package core_test

import (
	"testing"

	"github.com/edgeauth/edgeauth/core"
)

func TestMistypedPermissionsAreSpotted(t *testing.T) {
	for text, mistyped := range map[string]bool{
		"get:/a":      true,
		"GET:a":       true,
		"GET+PUTT:/a": true,
		"GET|PUT:/a":  true,
		"GET PUT:/a":  true,
		"GET:/s/*":    true,

		"GET+iPATCH:/a?b=c read":   false,
		"GET:/%2A":                 false,
		"delete:users":             false,
		"https://api.example/read": false,
		"GET":                      false,
		"GETTER:/a":                false,
	} {
		t.Run(text, func(t *testing.T) {
			if err := core.Rights(text).CheckRights(); (err != nil) != mistyped {
				t.Fatalf("got %v", err)
			}
		})
	}
}
