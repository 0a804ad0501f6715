package interop_test

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/edgeauth/edgeauth"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// atEveryCall runs a command on a copy of a directory, twice for each system call that changes the directory: once
// with a power cut at that call, and once with an error.
func atEveryCall(t *testing.T, original string, check func(admin *edgeauth.Admin, acknowledged bool), args ...string) {
	for at, reached := 0, true; reached; at++ {
		for _, fault := range []syscall.Errno{powerCut, syscall.EIO} {
			dir, output := t.TempDir(), kit.Must(os.Create(filepath.Join(t.TempDir(), "output")))
			for _, file := range kit.Must(os.ReadDir(original)) {
				content := kit.Must(os.ReadFile(filepath.Join(original, file.Name())))
				kit.Check(os.WriteFile(filepath.Join(dir, file.Name()), content, 0o600))
			}
			var calls []change
			acknowledged := traced(t, dir, output, func(int) {}, func(c change) syscall.Errno {
				if !c.writes() {
					return 0
				}
				calls = append(calls, c)
				if len(calls) == at+1 {
					return fault
				}
				return 0
			}, args...)
			said := kit.Must(os.ReadFile(output.Name()))
			admin, err := edgeauth.OpenAdmin(dir)
			kit.Check(output.Close())
			if err != nil || bytes.Contains(said, []byte("goroutine")) {
				t.Fatalf("after %v at the last of %v: %v; the command said %s", fault, calls[:at+1], err, said)
			}
			check(admin, acknowledged)
			kit.Check(admin.Close())
			if t.Failed() {
				t.Fatalf("after %v at call %d of %v; the command said %s", fault, at, calls, said)
			}
			reached = len(calls) > at
			if !reached {
				wantSynced(t, calls, acknowledged)
				return
			}
		}
	}
}

// wantSynced covers what ending a process cannot: a real power cut also loses what has not been synced.
func wantSynced(t *testing.T, calls []change, acknowledged bool) {
	unsynced := map[string]bool{}
	for _, c := range calls {
		switch c.name {
		case "write":
			unsynced[c.path] = true
		case "sync", "remove":
			delete(unsynced, c.path)
		case "rename":
			unsynced[filepath.Dir(c.path)] = true
			if unsynced[c.path] {
				t.Errorf("%s was renamed before it was synced", c.path)
			}
		}
	}
	t.Logf("%d calls", len(calls))
	if !acknowledged || len(unsynced) > 0 || len(calls) < 4 {
		t.Errorf("acknowledged is %t, and these were not synced: %v", acknowledged, unsynced)
	}
}

func hasClient(t *testing.T, admin *edgeauth.Admin, id string) bool {
	return slices.ContainsFunc(kit.Must(admin.Clients(t.Context())), func(c edgeauth.Client) bool { return c.ID == id })
}

func TestFaultsInTheFirstRun(t *testing.T) {
	t.Parallel()
	atEveryCall(t, t.TempDir(), func(admin *edgeauth.Admin, acknowledged bool) {
		if acknowledged && !hasClient(t, admin, "first") {
			t.Error("the client is lost")
		}
	}, "client", "add", "first", "--allow", "edge=read")
}

func (s *server) mint(client string) string {
	var minted struct {
		Token string `json:"access_token"`
	}
	kit.Check(json.Unmarshal(s.admin("token mint "+client), &minted))
	return minted.Token
}

func isValid(t *testing.T, admin *edgeauth.Admin, token string) bool {
	return kit.Must(admin.Verify(t.Context(), []byte(token), "")).Valid
}

func TestFaultsInTheKeystore(t *testing.T) {
	t.Parallel()
	s := &server{t: t, dir: t.TempDir()}
	s.admin("client add first --allow edge=read")
	var status edgeauth.Status
	kit.Check(json.Unmarshal(s.admin("status"), &status))
	token := s.mint("first")
	atEveryCall(t, s.dir, func(admin *edgeauth.Admin, acknowledged bool) {
		newKeyIsLost := acknowledged && kit.Must(admin.Status(t.Context())).SigningKey == status.SigningKey
		if !isValid(t, admin, token) || newKeyIsLost {
			t.Error("the old key or the new one is lost")
		}
	}, "key", "rotate", "--after", "0s")
	atEveryCall(t, s.dir, func(admin *edgeauth.Admin, acknowledged bool) {
		revokedKeyIsBack := acknowledged && isValid(t, admin, token)
		minted := kit.Must(admin.Mint(t.Context(), edgeauth.MintRequest{ClientID: "first"}))
		if revokedKeyIsBack || !isValid(t, admin, string(minted.Token)) {
			t.Error("the revoked key is back, or there is no other")
		}
	}, "key", "revoke", "--", status.SigningKey)
}

func TestFaultsInARestore(t *testing.T) {
	t.Parallel()
	s, backup := &server{t: t, dir: t.TempDir()}, filepath.Join(t.TempDir(), "backup.zip")
	s.admin("client add first --allow edge=read")
	kept, revoked := s.mint("first"), s.mint("first")
	s.admin("backup " + backup)
	s.admin("token revoke " + revoked)
	s.admin("client add later --allow edge=read")
	s.configure("route = [{path = '/later'}]")
	atEveryCall(t, s.dir, func(admin *edgeauth.Admin, acknowledged bool) {
		isOld := hasClient(t, admin, "later")
		hasOldSettings := kit.Must(admin.Status(t.Context())).Routes == 1
		tokensAreRight := isValid(t, admin, kept) && !isValid(t, admin, revoked)
		if !tokensAreRight || isOld && acknowledged || isOld != hasOldSettings {
			t.Error("the directory is neither the old one nor the backup's")
		}
	}, "restore", backup)
}

func TestVerificationGoesOnWhenTheDiskIsFullOrReadOnly(t *testing.T) {
	t.Parallel()
	for fault, refused := range map[syscall.Errno][]string{
		syscall.ENOSPC: {"write"},
		syscall.EROFS:  {"open", "bind", "rename", "remove"},
	} {
		s := serve(t, "")
		credentials := s.addClient("first --allow edge=read")
		s.stop()

		said, output, err := os.Pipe()
		kit.Check(err)
		pids, ended := make(chan int, 1), make(chan bool, 1)
		go func() {
			ended <- traced(t, s.dir, output, func(pid int) { pids <- pid }, func(c change) syscall.Errno {
				if slices.Contains(refused, c.name) {
					return fault
				}
				return 0
			}, "--json", "serve", "--https", s.HTTPS, "--coap", s.CoAP, "--coaps", s.CoAPS)
			kit.Check(output.Close())
		}()
		log := bufio.NewScanner(said)
		waitFor := func(text string) {
			for !strings.Contains(log.Text(), text) {
				if !log.Scan() {
					t.Fatalf("%v: the log never said %q", fault, text)
				}
				t.Log(log.Text())
			}
		}
		waitFor(`{"issuer"`)
		c := s.webClient(credentials)
		s.want(c, "/whoami", http.StatusOK)
		kit.WantError(t, c.Revoke(t.Context(), kit.Must(c.HTTPToken(t.Context()))), "server_error")
		waitFor("state.db cannot be written; is the disk full or read-only?")
		s.want(c, "/whoami", http.StatusOK)
		stopErr := errors.Join(c.Close(), syscall.Kill(<-pids, syscall.SIGTERM))
		for log.Scan() {
			t.Log(log.Text())
		}
		if isClean := <-ended; !isClean || stopErr != nil {
			t.Errorf("%v: the node did not stop well: %v", fault, stopErr)
		}
	}
}

// failing runs a command in which the calls of one name fail, after the first few have passed. It returns the output.
func failing(t *testing.T, dir, call string, passing int, fault syscall.Errno, args ...string) string {
	output := kit.Must(os.Create(filepath.Join(t.TempDir(), "output")))
	defer func() { kit.Check(output.Close()) }()
	succeeded := traced(t, dir, output, func(int) {}, func(c change) syscall.Errno {
		if c.name != call {
			return 0
		}
		passing--
		if passing >= 0 {
			return 0
		}
		return fault
	}, args...)
	said := string(kit.Must(os.ReadFile(output.Name())))
	if succeeded {
		t.Fatalf("the command has succeeded: %s", said)
	}
	return said
}

func TestOperatingSystemErrorsAreNotCalledCorruption(t *testing.T) {
	t.Parallel()
	s := &server{t: t, dir: t.TempDir()}
	s.admin("client add first --allow edge=read")
	backup := filepath.Join(t.TempDir(), "backup.zip")
	s.admin("backup " + backup)
	fleet := "client_id,allow\n"
	for i := range 500 {
		fleet += fmt.Sprintf("sensor-%d,edge=read\n", i)
	}
	list := []string{"client", "list"}
	add := []string{"client", "add", "second", "--allow", "edge=read"}
	grow := []string{"client", "import", kit.File(t, []byte(fleet))}
	restore := []string{"restore", backup}
	for _, c := range []struct {
		name, dir, call string
		passing         int
		fault           syscall.Errno
		args            []string
		advice          string
	}{
		{"no mmap", s.dir, "map", 0, syscall.EINVAL, list, "JFFS2"},
		{"no mmap on this device", s.dir, "map", 0, syscall.ENODEV, list, "JFFS2"},
		{"no mmap at the first run", t.TempDir(), "map", 0, syscall.EINVAL, add, "JFFS2"},
		{"no memory", s.dir, "map", 0, syscall.ENOMEM, list, "ulimit -v"},
		{"no memory to grow", s.dir, "map", 1, syscall.ENOMEM, grow, "ulimit -v"},
		{"no memory to restore", s.dir, "map", 0, syscall.ENOMEM, restore, "ulimit -v"},
		{"no locks", s.dir, "lock", 0, syscall.ENOLCK, list, "file locks"},
		{"no locks to restore", t.TempDir(), "lock", 2, syscall.ENOLCK, restore, "file locks"},
		{"failed read", s.dir, "read", 0, syscall.EIO, list, "kernel log"},
		{"failed write", s.dir, "write", 0, syscall.EIO, add, "kernel log"},
		{"no permission", s.dir, "open", 0, syscall.EACCES, list, "owner"},
		{"any other error", s.dir, "map", 0, syscall.EXDEV, list, "operating system"},
	} {
		t.Run(c.name, func(t *testing.T) {
			said := failing(t, c.dir, c.call, c.passing, c.fault, c.args...)
			if !strings.Contains(said, c.fault.Error()) || !strings.Contains(said, c.advice) {
				t.Errorf("got %q, want %q and %q", said, c.fault, c.advice)
			}
			if strings.Contains(said, "corrupt") || strings.Contains(said, "disk full") {
				t.Errorf("the wrong cause is named: %s", said)
			}
		})
	}
	wantOutput(t, s.admin("client list"), "first")
}
