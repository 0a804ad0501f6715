package admin

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/password"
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
	return addUser.do(ctx, a, newUser{user, password})
}

// Users lists the users by name.
func (a *Admin) Users(ctx context.Context) ([]User, error) { return listUsers.call(ctx, a, none{}) }

// RemoveUser deletes a user, and signs them out.
func (a *Admin) RemoveUser(ctx context.Context, name string) error {
	return removeUser.do(ctx, a, name)
}

// SignOut revokes the codes, refresh tokens and access tokens that a person has
// consented to. The name is a user's, or one that the login of edgeauth.WithLogin gave.
func (a *Admin) SignOut(ctx context.Context, name string) error {
	return signOut.do(ctx, a, name)
}

type newUser struct {
	User
	Password string `json:"password"`
}

func (s *service) addUser(ctx context.Context, wanted newUser) (_ none, err error) {
	if err := checkUserName(wanted.Name); err != nil {
		return none{}, err
	}
	if err := checkPassword(wanted.Password); err != nil {
		return none{}, err
	}
	var allowed []core.Allowance
	if len(wanted.Allow) > 0 {
		allowed, err = s.checkAllowances(ctx, wanted.Allow)
		if err != nil {
			return none{}, err
		}
	}
	return none{}, s.Store.AddUser(ctx, &core.User{
		Name:         wanted.Name,
		Seed:         newSeed(),
		PasswordHash: password.Hash(wanted.Password),
		Allowed:      allowed,
	})
}

// checkUserName refuses #, with which a user could pass for an outside issuer's subject.
func checkUserName(name string) error {
	const maxBytes = 128
	isForbidden := func(r rune) bool { return !unicode.IsPrint(r) || r == ' ' || r == '#' || r == utf8.RuneError }
	if name == "" || len(name) > maxBytes || strings.ContainsFunc(name, isForbidden) {
		const problem = "the name %.140q must be 1 to %d bytes of printable text, without spaces and #"
		return fmt.Errorf(problem, name, maxBytes)
	}
	return nil
}

func checkPassword(text string) error {
	const minLength = 8
	hasValidLength := utf8.RuneCountInString(text) >= minLength && len(text) <= password.MaxBytes
	if !hasValidLength || strings.ContainsFunc(text, unicode.IsControl) {
		const format = "the password must be one line of %d characters or more, and %d bytes at most"
		return fmt.Errorf(format, minLength, password.MaxBytes)
	}
	return nil
}

func (s *service) listUsers(ctx context.Context, _ none) ([]User, error) {
	stored, err := s.Store.Users(ctx)
	if err != nil {
		return nil, err
	}
	users := make([]User, len(stored))
	for i, user := range stored {
		users[i] = User{Name: user.Name, Allow: user.Allowed}
	}
	return users, nil
}

// removeUser signs out in any case, which finishes a removal that was cut short.
func (s *service) removeUser(ctx context.Context, name string) (none, error) {
	removeErr := s.Store.RemoveUser(ctx, name)
	_, err := s.signOut(ctx, name)
	return none{}, errors.Join(removeErr, err)
}

func (s *service) signOut(ctx context.Context, name string) (none, error) {
	as, err := s.issuer()
	if err != nil {
		return none{}, err
	}
	return none{}, as.SignOut(ctx, name)
}
