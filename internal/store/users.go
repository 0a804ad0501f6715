package store

import (
	"context"
	"fmt"

	"github.com/edgeauth/edgeauth/core"
)

var users = table[userRecord]{bucket: "users", noun: "user"}

type userRecord struct {
	Seed         []byte            `json:"seed"`
	PasswordHash string            `json:"password_hash"`
	Allowed      []allowanceRecord `json:"allowed,omitempty"`
}

func (r *userRecord) user(name string) (*core.User, error) {
	return &core.User{Name: name, Seed: r.Seed, PasswordHash: r.PasswordHash, Allowed: allowancesOf(r.Allowed)}, nil
}

// AddUser stores a new user. Users and clients both appear in the claim sub, so they share one namespace.
func (s *Store) AddUser(_ context.Context, user *core.User) error {
	return s.update(func(tx transaction) error {
		if clients.raw(tx, user.Name) != nil {
			return fmt.Errorf("a client or resource named %q %w", user.Name, ErrExists)
		}
		record := &userRecord{Seed: user.Seed, PasswordHash: user.PasswordHash, Allowed: allowanceRecords(user.Allowed)}
		return users.insert(s, tx, user.Name, record)
	})
}

// User implements core.UserSource.
func (s *Store) User(_ context.Context, name string) (*core.User, error) {
	return find(s, users, name, (*userRecord).user)
}

// Users lists the users by name.
func (s *Store) Users(context.Context) ([]*core.User, error) {
	return list(s, users, (*userRecord).user)
}

// RemoveUser deletes a user, and leaves ending their grants to the caller.
func (s *Store) RemoveUser(_ context.Context, name string) error {
	return s.update(func(tx transaction) error { return users.remove(tx, name) })
}
