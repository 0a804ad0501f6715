package store

import (
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

func testCachedClientIsNeverStale(t *testing.T, s, other *Store) {
	ctx := t.Context()
	wantPSK := func(psk string) {
		t.Helper()
		for range 3 { // twice from the cache
			client, err := s.Client(ctx, "sensor")
			if err != nil || string(client.PSK) != psk {
				t.Fatalf("got %+v, %v", client, err)
			}
			clear(client.PSK) // which is the caller's own copy
		}
	}
	kit.Check(other.AddClients(ctx, &core.Client{ID: "sensor", PSK: []byte("first")}))
	wantPSK("first")
	kit.Check(other.ChangeClient(ctx, "sensor", func(client *core.Client) error {
		client.PSK = []byte("other")
		return nil
	}))
	wantPSK("other")
	kit.Check(other.RemoveClient(ctx, "sensor"))
	if client, err := s.Client(ctx, "sensor"); !errors.Is(err, core.ErrNotFound) {
		t.Fatalf("after its removal: %+v, %v", client, err)
	}
	kit.Check(other.AddClients(ctx, &core.Client{ID: "sensor", PSK: []byte("again")}))
	wantPSK("again")
}

// wantNothingShared fails for each slice or pointer that a and b have in common, except for keys.
func wantNothingShared(t *testing.T, a, b reflect.Value, path string) {
	kind := a.Kind()
	if a.Type() == reflect.TypeFor[*core.Key]() || a.IsZero() {
		return
	}
	if (kind == reflect.Pointer || kind == reflect.Slice) && a.Pointer() == b.Pointer() {
		t.Errorf("%s is shared: copy it in cloneClient", path)
	}
	switch kind {
	case reflect.Pointer:
		wantNothingShared(t, a.Elem(), b.Elem(), path)
	case reflect.Slice:
		wantNothingShared(t, a.Index(0), b.Index(0), path)
	case reflect.Struct:
		for field, value := range a.Fields() {
			if field.IsExported() {
				wantNothingShared(t, value, b.FieldByIndex(field.Index), path+"."+field.Name)
			}
		}
	default:
	}
}

func TestCloneOfAClientSharesNothing(t *testing.T) {
	client := new(core.Client)
	(&filler{t: t}).fill(reflect.ValueOf(client).Elem(), "Client")
	clone := cloneClient(client)
	if !reflect.DeepEqual(clone, client) {
		t.Fatalf("got %+v", clone)
	}
	wantNothingShared(t, reflect.ValueOf(clone), reflect.ValueOf(client), "Client")
}

func TestOnlySmallClientsAreCached(t *testing.T) {
	s := newStore(t)
	large := &core.Client{ID: "large", RedirectURIs: []string{strings.Repeat("a", maxCachedClientBytes)}}
	kit.Check(s.AddClients(t.Context(), &core.Client{ID: "small"}, large))
	for id, want := range map[string]bool{"small": true, "large": false} {
		kit.Must(s.Client(t.Context(), id))
		if _, got := s.clientCache.entries.Peek(id); got != want {
			t.Errorf("%s: cached is %t", id, got)
		}
	}
}
