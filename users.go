package edgeauth

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/password"
	"github.com/edgeauth/edgeauth/internal/secret"
)

// A User is a person who can sign in at the node's own page.
type User struct {
	Name string `json:"name"`
	// Allow, unless it is empty, is the most that the user can give a client.
	Allow []core.Allowance `json:"allow,omitempty"`
}

// AddUser registers a user. If a user or a client has the name, the error is [ErrExists].
func (a *Admin) AddUser(ctx context.Context, user User, password string) error {
	if !utf8.ValidString(password) { // a browser could not send it
		return errors.New("the password is not valid UTF-8")
	}
	_, err := addUser.call(ctx, a, newUser{user, password})
	return err
}

// Users lists the users by name.
func (a *Admin) Users(ctx context.Context) ([]User, error) { return listUsers.call(ctx, a, none{}) }

// RemoveUser deletes a user, and signs them out.
func (a *Admin) RemoveUser(ctx context.Context, name string) error {
	_, err := removeUser.call(ctx, a, name)
	return err
}

// SignOut revokes the codes, refresh tokens and access tokens that a person has
// consented to. The name is a user's, or one that the login of [WithLogin] gave.
func (a *Admin) SignOut(ctx context.Context, name string) error {
	_, err := signOut.call(ctx, a, name)
	return err
}

type newUser struct {
	User
	Password string `json:"password"`
}

func checkUserName(name string) error {
	const mostBytes = 128
	// With # it could pass for an outside issuer's subject.
	if name == "" || len(name) > mostBytes || strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsPrint(r) || strings.ContainsRune(" #\ufffd", r) }) {
		return fmt.Errorf("the name %.140q must be 1 to %d bytes of printable text, without spaces and #", name, mostBytes)
	}
	return nil
}

func (f *directory) addUser(ctx context.Context, wanted newUser) (_ none, err error) {
	const leastLetters = 8
	if err := checkUserName(wanted.Name); err != nil {
		return none{}, err
	}
	if utf8.RuneCountInString(wanted.Password) < leastLetters || len(wanted.Password) > password.MaxBytes || strings.ContainsFunc(wanted.Password, unicode.IsControl) {
		return none{}, fmt.Errorf("the password must be one line of %d characters or more, and %d bytes at most", leastLetters, password.MaxBytes)
	}
	user := &core.User{Name: wanted.Name, Seed: secret.Bytes(16)}
	if len(wanted.Allow) > 0 {
		if user.Allowed, err = f.checkAllowances(ctx, wanted.Allow); err != nil {
			return none{}, err
		}
	}
	user.PasswordHash = password.Hash(wanted.Password)
	return none{}, f.store.AddUser(ctx, user)
}

func (f *directory) listUsers(ctx context.Context, _ none) ([]User, error) {
	stored, err := f.store.Users(ctx)
	if err != nil {
		return nil, err
	}
	users := make([]User, len(stored))
	for i, user := range stored {
		users[i] = User{user.Name, user.Allowed}
	}
	return users, nil
}

// removeUser signs out in any case, which finishes a removal that was cut short.
func (f *directory) removeUser(ctx context.Context, name string) (none, error) {
	removeErr := f.store.RemoveUser(ctx, name)
	_, err := f.signOut(ctx, name)
	return none{}, errors.Join(removeErr, err)
}

func (f *directory) signOut(ctx context.Context, name string) (none, error) {
	as, err := f.issuer()
	if err != nil {
		return none{}, err
	}
	return none{}, as.SignOut(ctx, name)
}
