package store

import (
	"errors"
	"fmt"
	"testing"

	"go.etcd.io/bbolt"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/clienthandle"
	"github.com/edgeauth/edgeauth/internal/natskv"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// A search has found these two IDs, which give the same handle.
const (
	twin, otherTwin = "device-207761172532144", "device-211044303583257"
	twinHandle      = "rUkbqmmh"
)

// wantOwner checks which client a handle leads to. "" stands for none.
func wantOwner(t *testing.T, s *Store, handle, want string) {
	t.Helper()
	client, err := s.ClientByHandle(t.Context(), handle)
	if want == "" && errors.Is(err, core.ErrNotFound) {
		return
	}
	if err != nil || client.ID != want {
		t.Fatalf("%q leads to %+v, %v; want %q", handle, client, err, want)
	}
}

// addAsEarlierRelease stores clients without touching the index, and does not carry its mark forward.
func addAsEarlierRelease(s *Store, ids ...string) {
	kit.Check(s.update(func(tx transaction) (err error) {
		for _, id := range ids {
			err = errors.Join(err, s.putClient(tx, &core.Client{ID: id}))
		}
		return err
	}))
	c, inCluster := s.backend.(*cluster)
	if inCluster {
		kit.Must(c.commit(c.state, natskv.Write{Key: updateOrderKey, Value: present}))
	} else {
		kit.Check(s.file.db.Update(func(*bbolt.Tx) error { return nil }))
	}
}

func testHandleHasOneOwner(t *testing.T, s, other *Store) {
	ctx := t.Context()
	for _, pair := range [][2]string{{twin, otherTwin}, {twin, twinHandle}, {twinHandle, twin}} {
		first, second := &core.Client{ID: pair[0]}, &core.Client{ID: pair[1], IsResource: true}
		if err := s.AddClients(ctx, first, second); !errors.Is(err, ErrExists) {
			t.Fatalf("adding %q at once gave %v", pair, err)
		}
		kit.Check(s.AddClients(ctx, first))
		for _, err := range []error{
			other.CheckNameFree(ctx, second.ID),
			other.AddClients(ctx, second),
			other.Enrol(ctx, second, nil, 10),
			other.AddResource(ctx, &core.Resource{Audience: second.ID}, second),
		} {
			if !errors.Is(err, ErrExists) {
				t.Fatalf("adding %q in turn gave %v", pair, err)
			}
		}
		kit.Check(other.ChangeClient(ctx, first.ID, func(*core.Client) error { return nil }))
		wantOwner(t, other, twinHandle, first.ID)
		kit.Check(s.RemoveClient(ctx, first.ID))
		wantOwner(t, other, twinHandle, "")
	}
	kit.Check(s.view(func(tx transaction) error {
		if handles.raw(tx, twinHandle) != nil {
			t.Error("a removed client is still in the index")
		}
		return nil
	}))

	ids := map[*Store]string{s: twin, other: otherTwin}
	add := func(s *Store) error { return s.AddClients(ctx, &core.Client{ID: ids[s]}) }
	if winners := race(t, s, other, ErrExists, add); winners != 1 {
		t.Fatalf("%d have got one handle", winners)
	}
}

func testEarlierClientsGetHandles(t *testing.T, s, other *Store) {
	ctx := t.Context()
	ids := []string{twin, otherTwin}
	for i := range handlesPerWrite {
		ids = append(ids, fmt.Sprint("earlier-client-", i))
	}
	addAsEarlierRelease(s, ids...)
	if err := s.AddClients(ctx, &core.Client{ID: twinHandle}); !errors.Is(err, ErrExists) {
		t.Fatalf("taking an earlier client's handle gave %v", err)
	}
	for _, id := range ids[2:] {
		wantOwner(t, other, clienthandle.Of(id), id)
	}

	// One of the twins has the handle. The other can be changed and removed, and that leaves the handle alone.
	owner := kit.Must(other.ClientByHandle(ctx, twinHandle)).ID
	loser := map[string]string{twin: otherTwin, otherTwin: twin}[owner]
	if kit.Must(s.HandleOf(owner)) != twinHandle || kit.Must(s.HandleOf(loser)) != "" {
		t.Fatal("both twins show the handle, or neither")
	}
	kit.Check(s.ChangeClient(ctx, loser, func(*core.Client) error { return nil }))
	kit.Check(s.RemoveClient(ctx, loser))
	wantOwner(t, other, twinHandle, owner)

	// An earlier release removes a client, and leaves its entry in the index.
	kit.Check(s.update(func(tx transaction) error { return clients.remove(tx, owner) }))
	wantOwner(t, other, twinHandle, "")
	kit.Check(other.AddClients(ctx, &core.Client{ID: loser}))
	wantOwner(t, s, twinHandle, loser)
}

func testIndexIsCheckedOnlyAfterAnEarlierRelease(t *testing.T, s, other *Store) {
	isChecked := func() (checked bool) {
		kit.Check(other.unlessIndexed(func() error {
			checked = true
			return nil
		}))
		return checked
	}
	kit.Check(s.AddClients(t.Context(), &core.Client{ID: twin}))
	if isChecked() {
		t.Fatal("the index is checked though only this release has written")
	}
	addAsEarlierRelease(s, "earlier-client")
	kit.Check(s.RemoveClient(t.Context(), twin))
	failure := errors.New("cut short")
	if err := other.unlessIndexed(func() error { return failure }); !errors.Is(err, failure) {
		t.Fatalf("got %v", err)
	}
	if first, second := isChecked(), isChecked(); !first || second {
		t.Fatalf("the index is checked: %v, and then %v", first, second)
	}
}
