package test

import (
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/keystore"
)

func backUp(n *testnode.Node) string {
	admin, path := kit.Must(edgeauth.OpenAdmin(n.Dir)), filepath.Join(n.T.TempDir(), "backup.zip")
	kit.Check(admin.Backup(n.T.Context(), path))
	kit.WantError(n.T, admin.Backup(n.T.Context(), path), "exists")
	kit.Check(admin.Close())
	return path
}

func TestRestoreOnARunningNodeRevivesNothing(t *testing.T) {
	n := testnode.Start(t, "")
	config := n.Register(edgeauth.Client{})
	kept, revoked := httpTokenOf(n, config), httpTokenOf(n, config)
	backup := backUp(n)
	later := n.Register(edgeauth.Client{ID: "later"})
	kit.Must(n.Admin().RevokeToken(t.Context(), revoked.Value))

	n.Configure("[mtls]\nclient_ca_files = ['absent.pem']")
	kit.WantError(t, edgeauth.Restore(t.Context(), n.Dir, backUp(n)), "absent.pem")
	n.Configure("")

	restored := make(chan error)
	go func() { restored <- edgeauth.Restore(t.Context(), n.Dir, backup) }()
	if err := n.Wait(t.Context()); !errors.Is(err, edgeauth.ErrRestored) {
		t.Fatal(err)
	}
	n.Restart()
	kit.Check(<-restored)
	present(n, kept).Want(200)
	present(n, revoked).Want(401, "revoked")
	n.Send(n.Form("/token", later, "grant_type=client_credentials")).Want(401)

	// What was replaced is a backup too.
	kit.Check(n.Close())
	kit.Check(edgeauth.Restore(t.Context(), n.Dir, filepath.Join(n.Dir, "before-restore.zip")))
	n.Restart()
	useBothTransports(n, n.Client(later))
}

func TestRestoreKeepsARevokedKeyOut(t *testing.T) {
	n := testnode.Start(t, "")
	token, backup := kit.Must(n.Client(n.Register(edgeauth.Client{})).HTTPToken(t.Context())), backUp(n)
	kit.Must(n.Admin().RevokeKey(t.Context(), signingKey(n)))
	kit.Check(n.Close())
	kit.Check(edgeauth.Restore(t.Context(), n.Dir, backup))
	n.Restart()
	present(n, token).Want(401)
}

func TestRestoreRepairsADirectoryAndRefusesACorruptBackup(t *testing.T) {
	n := testnode.Start(t, "")
	config, backup := n.Register(edgeauth.Client{}), backUp(n)
	kit.Check(n.Close())
	whole, before := kit.Must(os.ReadFile(backup)), snapshot(n.Dir)
	middle := len(whole) / 2
	altered := slices.Clone(whole)
	altered[middle] ^= 0xff
	for _, corrupt := range [][]byte{nil, whole[:middle], altered} {
		kit.WantError(t, edgeauth.Restore(t.Context(), n.Dir, kit.File(t, corrupt)), "nothing has changed")
		if !maps.Equal(snapshot(n.Dir), before) {
			t.Fatal("a file has changed")
		}
	}
	for _, corrupt := range []func() error{
		func() error { return os.Truncate(filepath.Join(n.Dir, "state.db"), 5000) },
		func() error { return os.Remove(filepath.Join(n.Dir, "keystore.json")) },
		func() error { return os.RemoveAll(n.Dir) },
	} {
		kit.Check(errors.Join(n.Close(), corrupt()))
		kit.Check(edgeauth.Restore(t.Context(), n.Dir, backup))
		n.Restart()
		useBothTransports(n, n.Client(config))
	}
}

func TestSealedKeystoreNeedsItsSecret(t *testing.T) {
	const right = "thirty-two characters of a secret"
	with := func(secret string) edgeauth.Option {
		return edgeauth.WithUnlock(func() ([]byte, error) { return []byte(secret), nil })
	}
	for _, kind := range []keystore.SealKind{keystore.Passphrase, keystore.KeyFile} {
		n := testnode.Start(t, "")
		config := n.Register(edgeauth.Client{})
		kit.WantError(t, n.Admin().Seal(t.Context(), kind, []byte("too short")), "or more")
		kit.Check(n.Admin().Seal(t.Context(), kind, []byte(right)))
		kit.Must(n.Admin().RotateKeys(t.Context(), edgeauth.Rotation{}))
		backup := backUp(n)
		kit.WantError(t, edgeauth.Restore(t.Context(), n.Dir, backup, with(right)), "stop it first")
		kit.Check(n.Close())
		if strings.Contains(snapshot(n.Dir)["keystore.json"]+string(kit.Must(os.ReadFile(backup))), "pkcs8") {
			t.Error("a key is in clear")
		}
		for _, options := range [][]edgeauth.Option{nil, {with(right + "!")}} {
			_, err := edgeauth.OpenAdmin(n.Dir, options...)
			restoreErr := edgeauth.Restore(t.Context(), n.Dir, backup, options...)
			if !errors.Is(err, keystore.ErrSealed) || !errors.Is(restoreErr, keystore.ErrSealed) {
				t.Errorf("got %v and %v", err, restoreErr)
			}
		}
		admin := kit.Must(edgeauth.OpenAdmin(n.Dir, with(right+"\r\n")))
		kit.Check(errors.Join(admin.Seal(t.Context(), "", nil), admin.Close()))
		n.Restart()
		useBothTransports(n, n.Client(config))
	}
}
