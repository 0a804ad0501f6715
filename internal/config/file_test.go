package config

import (
	"strings"
	"testing"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

func TestTypingErrorsInTheConfigurationAreExplained(t *testing.T) {
	const valid = "issuer = \"https://a\"\n# K\xfcche\n[audit]\nfile = \"logs/today\"\n[dpop]\nrequire_nonce = true\n"
	for name, c := range map[string]struct{ old, replacement, cause string }{
		"typographic quotes":   {`"https://a"`, "“https://a”", "line 1: a typographic quote"},
		"one such quote":       {`a"`, "a”", "line 1: a typographic quote"},
		"space after a key":    {"issuer ", "issuer\u00a0", "line 1: a no-break space"},
		"mark of a later file": {"[audit]", "\ufeff[audit]", "line 3: there is an invisible character"},
		"no quotes":            {`"https://a"`, "https://a", "line 1: text must stand in quotes"},
		"capital letter":       {"true", "True", "true and false in lower case"},
		"no value":             {" true", "", "line 6: the value is missing"},
		"INI comment":          {"# K", "; K", "line 2: a comment starts with #"},
		"Windows path":         {"logs/today", `logs\so`, "line 4: a backslash"},
		"path with an escape":  {"logs/today", `logs\today`, "a backslash"},
		"code page in a value": {"logs/today", "K\xfcche", "save the file as UTF-8"},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := Parse([]byte(strings.Replace(valid, c.old, c.replacement, 1)))
			kit.WantError(t, err, c.cause)
		})
	}
	for _, text := range []string{valid, "```toml\n" + valid + "```\n"} {
		if c, err := Parse([]byte(text)); err != nil || c.Audit.File != "logs/today" {
			t.Fatalf("%q: %v", text, err)
		}
	}
}
