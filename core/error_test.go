package core_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth/core"
)

func TestHintIsSafeInAHeader(t *testing.T) {
	hint := core.Refuse(core.InvalidRequest, "%s", "a\"b\\c\r\né"+strings.Repeat("x", 500)).Hint
	if !strings.HasPrefix(hint, "a'b?c???x") || len(hint) != 200 {
		t.Errorf("got %q", hint)
	}
}

func TestUnknownErrorStaysPrivate(t *testing.T) {
	cause := errors.New("/var/lib/state.db is corrupt")
	refusal := core.AsError(cause)
	if refusal.Code != core.ServerError || strings.Contains(refusal.Hint, "state.db") || !errors.Is(refusal, cause) {
		t.Errorf("got %+v", refusal)
	}
	if wrapped := core.AsError(fmt.Errorf("context: %w", refusal)); wrapped != refusal {
		t.Errorf("a wrapped refusal became %v", wrapped)
	}
}

func TestParseScope(t *testing.T) {
	scope, err := core.ParseScope(" read  write read")
	if err != nil || !slices.Equal(scope, core.Scope{"read", "write"}) {
		t.Errorf("got %q, %v", scope, err)
	}
	for _, text := range []string{`a"b`, `a\b`, "a\tb", "é"} {
		if _, err := core.ParseScope(text); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}
