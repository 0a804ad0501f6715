package store

import (
	"crypto/sha256"
	"errors"
	"strconv"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

var start = time.Unix(1_800_000_000, 0)

func claimsAt(id string, issued time.Time) *core.Claims {
	return &core.Claims{ID: id, IssuedAt: issued, Expires: issued.Add(time.Hour)}
}

func TestExpiredRecordsAreDeletedAndNoOthers(t *testing.T) {
	s := newStore(t)
	write := func(id string, now time.Time) {
		kit.Check(s.Revoke(t.Context(), now, core.Revocation{ID: id, Family: id[:8], Expires: now.Add(time.Hour)}))
		kit.Check(s.SaveReference(t.Context(), sha256.Sum256([]byte(id)), claimsAt(id, now)))
	}
	kept := func(id string) bool {
		_, err := s.Reference(t.Context(), sha256.Sum256([]byte(id)))
		revoked := kit.Must(s.Revoked(t.Context(), &core.Token{Claims: core.Claims{ID: id}}))
		if revoked == errors.Is(err, core.ErrNotFound) {
			t.Fatalf("%s: revoked is %v, and its reference gives %v", id, revoked, err)
		}
		return revoked
	}
	write("family-a-first", start)
	write("family-b-second", start.Add(time.Hour+keepExpired))
	if !kept("family-a-first") {
		t.Error("a record went early")
	}
	write("family-b-third", start.Add(time.Hour+keepExpired+time.Second))
	if kept("family-a-first") || !kept("family-b-second") {
		t.Error("the wrong records were deleted")
	}
	kit.Check(s.view(func(tx transaction) error {
		wantCounts := map[string]int{
			"references":           2,
			"references_by_expiry": 2,
			"references_per_owner": 1,
			"revoked_tokens":       2,
		}
		for bucket, want := range wantCounts {
			if got := tx.count(bucket); got != want {
				t.Errorf("%s has %d keys", bucket, got)
			}
		}
		return nil
	}))
}

func TestStoreWithoutItsKeyVouchesForNoToken(t *testing.T) {
	s := newStore(t)
	kit.Check(s.Close())
	s = kit.Must(Open(s.file.path))
	defer func() { kit.Check(s.Close()) }()
	if _, err := s.Revoked(t.Context(), new(core.Token)); err == nil {
		t.Error("it answered without having read its revocations")
	}
}

func TestFullOwnerGetsRoomBehindOthersExpiredRecords(t *testing.T) {
	s, small := newStore(t), expiring[struct{}]{table[struct{}]{bucket: "things", noun: "thing"}, 1}
	kit.Check(s.update(func(tx transaction) error {
		for i := range 2 * deletionsPerWrite {
			kit.Must(small.add(s, tx, strconv.Itoa(i), &struct{}{}, retention{strconv.Itoa(i), start}, start))
		}
		kit.Must(small.add(s, tx, "first", &struct{}{}, retention{"full", start.Add(time.Second)}, start))
		later := retention{"full", start.Add(2 * time.Hour)}
		_, err := small.add(s, tx, "second", &struct{}{}, later, start.Add(time.Hour))
		return err
	}))
}
