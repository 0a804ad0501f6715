package store

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/clienthandle"
)

// handles maps a handle to its client's ID. A client whose ID is its own handle has no entry.
//
// An earlier release ignores this index, so it needs no new format version. But that release adds clients without an
// entry, which IndexHandles repairs, and leaves the entries of clients that it removes, which count as absent.
var handles = table[string]{bucket: "client_handles", noun: "handle"}

// handlesPerWrite keeps an update of the index within one of a cluster's batches.
const handlesPerWrite = 400

// handleIndexing says whether IndexHandles has succeeded since the store was opened.
type handleIndexing struct {
	mu     sync.Mutex
	isDone bool
}

// A namedClient is the ID of a client, and its handle.
type namedClient struct{ id, handle string }

// sortedByHandle returns the clients that need an entry in the index, in the order in which bbolt inserts quickly.
func sortedByHandle(ids []string) (named []namedClient) {
	for _, id := range ids {
		if handle := clienthandle.Of(id); handle != id {
			named = append(named, namedClient{id, handle})
		}
	}
	slices.SortFunc(named, func(a, b namedClient) int { return strings.Compare(a.handle, b.handle) })
	return named
}

// ownerOf returns the ID of the client that has a handle, or "" if it is free.
func (s *Store) ownerOf(tx transaction, handle string) (string, error) {
	if clients.raw(tx, handle) != nil {
		return handle, nil
	}
	if len(handle) != clienthandle.MaxBytes || handles.raw(tx, handle) == nil {
		return "", nil
	}
	id, err := handles.get(s, tx, handle)
	if err != nil || clients.raw(tx, *id) == nil {
		return "", err
	}
	return *id, nil
}

// checkHandleFree returns ErrExists if another client has the handle that belongs to id.
func (s *Store) checkHandleFree(tx transaction, id string) error {
	handle := clienthandle.Of(id)
	owner, err := s.ownerOf(tx, handle)
	if err != nil || owner == "" || owner == id {
		return err
	}
	return fmt.Errorf("%q needs another ID: client %q %w with the same handle, %q", id, owner, ErrExists, handle)
}

// claimHandle enters a client into the index. The error is ErrExists if another client has its handle.
func (s *Store) claimHandle(tx transaction, client namedClient) error {
	if err := s.checkHandleFree(tx, client.id); err != nil {
		return err
	}
	// A cluster's large update cannot replace records, so an entry that an earlier release has left is used again.
	if id, err := handles.get(s, tx, client.handle); err == nil && *id == client.id {
		return nil
	}
	return handles.put(s, tx, client.handle, &client.id)
}

// releaseHandle removes a client from the index. Call it before the client is removed.
func (s *Store) releaseHandle(tx transaction, id string) error {
	handle := clienthandle.Of(id)
	if handle == id {
		return nil
	}
	owner, err := s.ownerOf(tx, handle)
	if err != nil || owner != id {
		return err
	}
	return handles.remove(tx, handle)
}

// ClientByHandle returns the client that has this handle, or core.ErrNotFound.
func (s *Store) ClientByHandle(ctx context.Context, handle string) (*core.Client, error) {
	var owner string
	err := s.view(func(tx transaction) (err error) {
		owner, err = s.ownerOf(tx, handle)
		return err
	})
	if err != nil {
		return nil, err
	}
	if owner == "" {
		return nil, fmt.Errorf("%s %.80q: %w", handles.noun, handle, core.ErrNotFound)
	}
	return s.Client(ctx, owner)
}

// HandleOf returns the handle of a stored client. It returns "" if another client has it, which can only be if an
// earlier release has added one of the two.
func (s *Store) HandleOf(id string) (string, error) {
	err := s.view(func(tx transaction) error { return s.checkHandleFree(tx, id) })
	if errors.Is(err, ErrExists) {
		return "", nil
	}
	if err != nil {
		return "", err
	}
	return clienthandle.Of(id), nil
}

// IndexHandles makes the handles work of those clients that an earlier release has added. If one has written to the
// store, it reads the names of all clients. Once it has succeeded, further calls return at once.
func (s *Store) IndexHandles(ctx context.Context) error {
	s.indexing.mu.Lock()
	defer s.indexing.mu.Unlock()
	if s.indexing.isDone {
		return nil
	}
	err := s.unlessIndexed(func() error { return s.completeIndex(ctx) })
	s.indexing.isDone = err == nil
	return err
}

func (s *Store) completeIndex(ctx context.Context) error {
	missing, err := s.missingFromIndex()
	if err != nil {
		return err
	}
	for part := range slices.Chunk(missing, handlesPerWrite) {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := s.update(func(tx transaction) error { return s.claimFreeHandles(tx, part) }); err != nil {
			return err
		}
	}
	return nil
}

// missingFromIndex returns the clients under whose handle the index has no entry. It decrypts nothing.
func (s *Store) missingFromIndex() ([]namedClient, error) {
	indexed := map[string]bool{}
	var missing []string
	err := eachRow(s, []string{handles.bucket, clients.bucket}, func(bucket string, r row) error {
		if bucket == handles.bucket {
			indexed[r.name] = true
		} else if !indexed[clienthandle.Of(r.name)] {
			missing = append(missing, r.name)
		}
		return nil
	})
	return sortedByHandle(missing), err
}

// claimFreeHandles leaves out a client whose handle another has. That client keeps working under its ID.
func (s *Store) claimFreeHandles(tx transaction, named []namedClient) error {
	for _, client := range named {
		if err := s.claimHandle(tx, client); err != nil && !errors.Is(err, ErrExists) {
			return err
		}
	}
	return nil
}
