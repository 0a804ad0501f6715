package store

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

var storeKey = kit.Key("store", core.A256GCM)

func openAt(t *testing.T, path string) *Store {
	t.Helper()
	kit.Check(Create(path))
	s := kit.Must(Open(path))
	t.Cleanup(func() { _ = s.Close() })
	kit.Check(s.UseKey(storeKey))
	return s
}

func newStore(t *testing.T) *Store { return openAt(t, filepath.Join(t.TempDir(), "state.db")) }

func lamp() (*core.Resource, *core.Client) {
	return &core.Resource{
		Audience:  "lamp",
		URI:       "coap://lamp",
		Format:    core.CWT,
		Profile:   core.CoAPDTLS,
		Algorithm: core.HS256,
		SharedKeys: core.KeySchedule{
			{Key: kit.Key("e", core.AESCCM), Ends: time.Unix(9, 0).UTC()},
			{Key: kit.Key("m", core.HS256)},
		},
		FetchesKeys:  true,
		Encrypt:      true,
		AllowBearer:  true,
		PairwiseSalt: []byte("salt"),
	}, &core.Client{ID: "lamp", IsResource: true}
}

func testRecordsComeBackWhole(t *testing.T, s, other *Store) {
	client := &core.Client{
		ID:            "sensor",
		SecretHash:    core.HashSecret("s"),
		PSK:           []byte("0123456789abcdef"),
		Key:           kit.Must(core.NewPublicKey("k", core.Ed25519, kit.Key("", core.Ed25519).Public())),
		Grants:        []core.GrantType{core.ClientCredentials},
		Allowed:       []core.Allowance{{Audience: "lamp", Scope: core.Scope{"telltale"}}},
		Format:        core.JWT,
		Profile:       core.CoAPDTLS,
		RequireDPoP:   true,
		Seed:          []byte("seed"),
		Confirmation:  core.ByKeyID,
		Auth:          core.TLSClientAuth,
		TLSSubject:    "dns:a",
		Certificate:   []byte("der"),
		KeySetURL:     "https://keys",
		EncryptionKey: kit.Must(core.NewPublicKey("e", core.RSAOAEP256, kit.Key("", core.RS256).Public())),
	}
	resource, account := lamp()
	kit.Check(s.AddClients(t.Context(), client))
	kit.Check(s.AddResource(t.Context(), resource, account))
	if bytes.Contains(kit.Must(os.ReadFile(s.file.path)), []byte("telltale")) {
		t.Error("a record lies in clear")
	}
	s = other
	isAdded := func(c *core.Client) bool { return reflect.DeepEqual(c, client) }
	if got := kit.Must(s.Clients(t.Context())); len(got) != 2 || !slices.ContainsFunc(got, isAdded) {
		t.Errorf("got %+v", got)
	}
	if got := kit.Must(s.Resources(t.Context())); !reflect.DeepEqual(got, []*core.Resource{resource}) {
		t.Errorf("got %+v", got)
	}
	if got := kit.Must(s.ResourceByURI(t.Context(), "coap://lamp")); got.Audience != "lamp" {
		t.Errorf("got %+v", got)
	}
}

func testConflictLeavesNothingHalfWritten(t *testing.T, s, other *Store) {
	resource, account := lamp()
	kit.Check(other.AddClients(t.Context(), &core.Client{ID: "lamp", PSK: []byte("first")}))
	for _, err := range []error{s.AddClients(t.Context(), account), s.AddResource(t.Context(), resource, account)} {
		if !errors.Is(err, ErrExists) {
			t.Errorf("got %v", err)
		}
	}
	if _, err := s.ResourceByURI(t.Context(), resource.URI); !errors.Is(err, core.ErrNotFound) {
		t.Errorf("the resource's URI: %v", err)
	}
	if psk := kit.Must(s.Client(t.Context(), "lamp")).PSK; string(psk) != "first" {
		t.Errorf("the client has PSK %q", psk)
	}
}

func testRemovalFreesEveryName(t *testing.T, s, other *Store) {
	resource, account := lamp()
	for range 2 {
		kit.Check(s.AddResource(t.Context(), resource, account))
		kit.WantError(t, s.RemoveClient(t.Context(), "lamp"), "remove the resource instead")
		kit.Check(other.RemoveResource(t.Context(), "lamp"))
	}
	if err := s.RemoveClient(t.Context(), "lamp"); !errors.Is(err, core.ErrNotFound) {
		t.Errorf("got %v", err)
	}
}

func TestSwappedRecordIsNoticed(t *testing.T) {
	s := newStore(t)
	kit.Check(s.AddClients(t.Context(), &core.Client{ID: "admin"}))
	kit.Check(s.update(func(tx transaction) error {
		return tx.put(clients.bucket, "guest", slices.Clone(clients.raw(tx, "admin")))
	}))
	_, err := s.Client(t.Context(), "guest")
	kit.WantError(t, err, "is corrupt")
}

func TestOpenRefusals(t *testing.T) {
	s := newStore(t)
	if _, err := Open(s.file.path); !errors.Is(err, ErrLocked) {
		t.Errorf("a second opening: %v", err)
	}
	kit.WantError(t, s.UseKey(kit.Key("other", core.A256GCM)), "another keystore")
	valid := kit.Must(os.ReadFile(s.file.path))
	kit.Check(s.raiseVersion(newestVersion + 1))
	page := os.Getpagesize()
	for _, c := range []struct {
		content []byte
		want    string
	}{
		{kit.Must(os.ReadFile(s.file.path)), "upgrade edgeauth"},
		{nil, "it is empty"},
		{valid[:100], "is corrupt"},
		{valid[:3*page], "is corrupt"},
		{slices.Concat(valid[:2*page], bytes.Repeat([]byte{0xff}, len(valid)-2*page)), "is corrupt"},
	} {
		path := filepath.Join(t.TempDir(), "state.db")
		kit.Check(os.WriteFile(path, c.content, 0o600))
		_, err := Open(path)
		kit.WantError(t, err, c.want)
		kit.WantError(t, err, path)
		if !bytes.Equal(kit.Must(os.ReadFile(path)), c.content) {
			t.Errorf("%s: the file was changed", c.want)
		}
	}
}
