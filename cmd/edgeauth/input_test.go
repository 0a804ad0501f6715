package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// sparseFile makes a file of zeros that takes no space on the disk.
func sparseFile(t *testing.T, path string, size int64) string {
	if runtime.GOOS == "windows" {
		t.Skip("files are not sparse by default")
	}
	kit.Check(os.WriteFile(path, nil, 0o600))
	kit.Check(os.Truncate(path, size))
	return path
}

func TestEveryFileHasALimitThatIsCheckedFirst(t *testing.T) {
	const request = "request https://localhost:1/ --issuer https://localhost:1 --client-id a --client-secret b "
	path := sparseFile(t, filepath.Join(t.TempDir(), "huge"), 65<<20)
	for line, limit := range map[string]string{
		"client import FILE":                             "64 MiB",
		"client import -":                                "64 MiB",
		"client add a --allow edge=read --key FILE":      "1 MiB",
		"client add a --allow edge=read --tls-cert FILE": "1 MiB",
		"key import FILE":                                "1 MiB",
		"key seal":                                       "1 MiB",
		"key seal --key-file FILE":                       "1 MiB",
		"user add ada --password-stdin":                  "1 MiB",
		"token inspect FILE":                             "1 MiB",
		"token verify -":                                 "1 MiB",
		request + "-c FILE":                              "1 MiB",
		request + "--ca FILE":                            "1 MiB",
		request + "-d @FILE":                             "64 MiB",
		request + "-d @-":                                "64 MiB",
	} {
		t.Run(strings.TrimPrefix(line, request), func(t *testing.T) {
			dir := t.TempDir()
			wantOutput(t, dir, "", strings.Fields("client add first --allow edge=read"), "first")
			stdin := kit.Must(os.Open(path))
			defer func() { _ = stdin.Close() }()
			args := append([]string{"--dir", dir}, strings.Fields(strings.Replace(line, "FILE", path, 1))...)
			var printed bytes.Buffer
			status := run(t.Context(), args, stdin, &printed, &printed)
			if status != exitFailed || !strings.Contains(printed.String(), "larger than the limit of "+limit) {
				t.Fatalf("status %d: %.300s", status, &printed)
			}
			if read := kit.Must(stdin.Seek(0, 1)); read > 0 {
				t.Fatalf("it read %d bytes first", read)
			}
		})
	}
}

func TestConfigurationHasALimit(t *testing.T) {
	dir := t.TempDir()
	wantOutput(t, dir, "", strings.Fields("client add a --allow edge=read"), "client_secret")
	const limit = 1 << 20
	path, comment := filepath.Join(dir, "edgeauth.toml"), bytes.Repeat([]byte("#"), limit+1)
	kit.Check(os.WriteFile(path, comment, 0o600))
	status, _, stderr := command(t, dir, "", "client", "list")
	if status == 0 || !strings.Contains(stderr, "limit of 1 MiB") {
		t.Fatalf("status %d: %s", status, stderr)
	}
	kit.Check(os.WriteFile(path, comment[:limit], 0o600))
	wantOutput(t, dir, "", []string{"client", "list"}, "edge=read")
}

func fleetOf(rows int) []byte {
	csv := []byte("client_id,allow\n")
	for i := range rows {
		csv = fmt.Appendf(csv, "sensor-%d,edge=read\n", i)
	}
	return csv
}

func TestFleetHasALimitOfRows(t *testing.T) {
	_, err := readFleet("fleet.csv", fleetOf(100_001))
	kit.WantError(t, err, "100000 rows")
	if _, err := readFleet("fleet.csv", append(fleetOf(100_000), ",\n,\n"...)); err != nil {
		t.Fatal(err)
	}
}

func TestHugeFleetsAreRefusedInLittleMemory(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("ulimit -v needs Linux")
	}
	// The test binary will not do: the race detector and cgo reserve more address space than the limit allows.
	program := filepath.Join(t.TempDir(), "edgeauth")
	build := exec.Command("go", "build", "-o", program, ".")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	kit.Check(build.Run())
	wideRow := append([]byte("client_id,allow\ns1"), bytes.Repeat([]byte(","), 20<<20)...)
	for name, c := range map[string]struct{ path, cause string }{
		"3 GiB":            {sparseFile(t, filepath.Join(t.TempDir(), "huge.csv"), 3<<30), "limit of 64 MiB"},
		"endless":          {"/dev/zero", "limit of 64 MiB"},
		"two million rows": {kit.File(t, fleetOf(2_000_000)), "100000 rows"},
		"one wide row":     {kit.File(t, wideRow), "line 2: the row is longer"},
	} {
		t.Run(name, func(t *testing.T) {
			const script = `ulimit -v 1600000 && exec "$0" --dir "$1" client import "$2"`
			printed, err := exec.Command("sh", "-c", script, program, t.TempDir(), c.path).CombinedOutput()
			if err == nil || !strings.Contains(string(printed), c.cause) {
				t.Fatalf("%v: %.300s", err, printed)
			}
		})
	}
}

func TestFilesNamedInTheConfigurationHaveALimit(t *testing.T) {
	const freePorts = "\n[listen]\nhttps = '127.0.0.1:0'\ncoap = '127.0.0.1:0'\ncoaps = '127.0.0.1:0'"
	const issuer = "[[resource.issuer]]\nurl = 'https://localhost:1'\naudience = 'a'\n"
	for name, settings := range map[string]string{
		"certificate":      "[tls]\ncert_file = 'huge'\nkey_file = 'huge'",
		"keys":             issuer + "key_files = ['huge']",
		"credentials":      issuer + "credentials_file = 'huge'",
		"NATS credentials": "[cluster]\nnats = 'nats://127.0.0.1:1'\ncredentials_file = 'huge'",
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			wantOutput(t, dir, "", strings.Fields("client add a --allow edge=read"), "client_secret")
			sparseFile(t, filepath.Join(dir, "huge"), 2<<20)
			kit.Check(os.WriteFile(filepath.Join(dir, "edgeauth.toml"), []byte(settings+freePorts), 0o600))
			_, stdout, stderr := command(t, dir, "", "doctor")
			if !strings.Contains(stdout+stderr, "larger than the limit of 1 MiB") {
				t.Fatalf("got %s%s", stdout, stderr)
			}
		})
	}
}
