package core_test

import (
	"testing"

	"github.com/edgeauth/edgeauth/core"
)

func TestSubjectPatterns(t *testing.T) {
	for _, c := range []struct {
		pattern, subject string
		want             bool
	}{
		{"ada", "ada", true},
		{"ada", "adam", false},
		{"ada", "Ada", false},
		{"*", "anything/at:all", true},
		{"repo:acme/*", "repo:acme/app:ref:refs/heads/main", true},
		{"repo:acme/*", "repo:acme-rival/app", false},
		{"repo:acme/*", "x repo:acme/app", false},
		{"*@acme.example", "ada@acme.example", true},
		{"*@acme.example", "ada@acme.example.rival", false},
		{"*@acme.example", "ada@acmeXexample", false},
		{"a*b*c", "a-c-b-c", true},
		{"a*b*c", "a-c", false},
		{"ab*ba", "aba", false},
		{"a?[c]", "abc", false},
	} {
		t.Run(c.pattern+" "+c.subject, func(t *testing.T) {
			trusted := core.TrustedIssuer{Subjects: []string{c.pattern}}
			if got := trusted.Admits(c.subject); got != c.want {
				t.Fatalf("got %t", got)
			}
		})
	}
}
