package test

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

const module = "github.com/edgeauth/edgeauth"

// layers are the rows of docs/architecture.md from the bottom, with the internal directories of two rows below them.
// A name that ends in a slash covers all below it.
var layers = [][]string{
	{"/internal/"},
	{"/core"},
	{"/core/issuer", "/core/verifier"},
	{"/tokens/internal/"},
	{"/tokens/jwt", "/tokens/cwt", "/tokens/saml", "/tokens/reference", "/keystore", "/internal/store"},
	{"/transport/internal/"},
	{"/transport/http", "/transport/coap", "/internal/association"},
	{"/internal/link"},
	{"/client", "/internal/gateway", "/trust", "/internal/keyfile", "/internal/speed"},
	{"/internal/config", "/internal/proxy"},
	{"/internal/statedir"},
	{"/internal/keymanager", "/internal/trustset", "/internal/telemetry"},
	{"/internal/assemble"},
	{"/admin"},
	{"/internal/server"},
	{""},
	{"/cmd/", "/examples/", "/internal/testkit", "/internal/testkit/"},
}

// layerOf returns -1 for a package that no row names.
func layerOf(path string) int {
	path = strings.TrimPrefix(path, module)
	for layer, names := range slices.Backward(layers) {
		if slices.ContainsFunc(names, func(name string) bool {
			return path == name || strings.HasSuffix(name, "/") && strings.HasPrefix(path, name)
		}) {
			return layer
		}
	}
	return -1
}

func goList(args ...string) string {
	return string(kit.Must(exec.Command("go", append([]string{"list"}, args...)...).Output()))
}

func TestPackagesImportOnlyFromBelow(t *testing.T) {
	const pathAndImports = `{{if .GoFiles}}{{.ImportPath}} {{join .Imports " "}}{{end}}`
	for line := range strings.Lines(goList("-f", pathAndImports, module+"/...")) {
		paths := strings.Fields(line)
		own := layerOf(paths[0])
		if own < 0 {
			t.Errorf("%s belongs to no layer", paths[0])
		}
		if strings.Contains(paths[0], "testkit") {
			continue
		}
		for _, imported := range paths[1:] {
			amongLeaves := own == 0 && layerOf(imported) == 0
			if strings.HasPrefix(imported, module) && layerOf(imported) >= own && !amongLeaves {
				t.Errorf("%s imports %s", paths[0], imported)
			}
		}
	}
}

func TestCoAPResourceServerStandsAlone(t *testing.T) {
	linked := strings.Fields(goList("-deps", module+"/examples/device"))
	heavy := []string{"net/http", "go.etcd.io/bbolt", module + "/core/issuer", module + "/internal/store"}
	for _, unwanted := range heavy {
		if slices.Contains(linked, unwanted) {
			t.Errorf("it links %s", unwanted)
		}
	}
}
