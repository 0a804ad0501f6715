package gateway

import (
	"net/url"
	"path"
	"strings"
	"testing"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

func FuzzForwardedPathStaysWithinItsRoute(f *testing.F) {
	g := New(Config{})
	kit.Check(g.SetRoutes([]Route{{Path: "/", AllowEncodedSlashes: true}, {Path: "/admin/"}}))
	for _, seed := range []string{
		"/a/b", "/a/%2e%2e/admin/", "/Admin;x/a", "/%2561dmin", "/admin%2Fa", "/a%2F..%2Fadmin",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, escaped string) {
		found, missed := g.routes.Load().find("", "GET", escaped)
		if missed != nil || found.Path != "/" {
			return
		}
		for seen, err := found.target(escaped, "").Path, error(nil); err == nil; {
			cleaned := strings.ToLower(path.Clean(strings.ReplaceAll(seen, `\`, "/")))
			if strings.HasPrefix(cleaned+"/", "/admin/") {
				t.Fatalf("an upstream could read %q", cleaned)
			}
			if !strings.Contains(seen, "%") {
				break
			}
			seen, err = url.PathUnescape(seen)
		}
	})
}
