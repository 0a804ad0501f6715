package http

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// A ticket carries a visit from page to page, so that the server stores nothing for an unauthenticated
// browser. It can be decrypted only together with the browser's cookie, which makes it the CSRF token too.
type ticket struct {
	// Terms is nil until a device's code has been entered, and Person until somebody has signed in.
	Terms     *core.Terms
	ClientJWK json.RawMessage `json:",omitempty"`
	Person    *core.Person
	Expires   time.Time
}

const browserCookie = "__Host-edgeauth"

func newTicketCipher(key *core.Key) (cipher.AEAD, error) {
	if key == nil || key.Algorithm() != core.A256GCM {
		return nil, errors.New("an Authorizer needs an A256GCM PageKey")
	}
	block, err := aes.NewCipher(key.Secret())
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithRandomNonce(block)
}

// browserID returns the value of the browser's cookie, and sets one if there is none. It keeps an existing cookie,
// so that two tabs can sign in side by side.
func browserID(w http.ResponseWriter, r *http.Request) string {
	if cookie, err := r.Cookie(browserCookie); err == nil && cookie.Value != "" {
		return cookie.Value
	}
	id := secret.Text(18)
	http.SetCookie(w, &http.Cookie{
		Name:     browserCookie,
		Value:    id,
		Path:     "/",
		Secure:   true,
		HttpOnly: true,
		SameSite: http.SameSiteLaxMode,
	})
	return id
}

func (v *visit) encryptTicket() (string, error) {
	if terms := v.ticket.Terms; terms != nil && terms.Key != nil {
		jwk, err := jwt.MarshalKey(terms.Key)
		if err != nil {
			return "", err
		}
		v.ticket.ClientJWK = jwk
	}
	plain, err := json.Marshal(v.ticket)
	if err != nil {
		return "", err
	}
	browser := []byte(browserID(v.w, v.r))
	encrypted := v.tickets.Seal(nil, nil, plain, browser) //nolint:gosec // this AEAD draws its own nonce
	return b64.Encode(encrypted), nil
}

// readPostedForm returns the form of a page, and sets the visit's ticket from it.
func (v *visit) readPostedForm() (url.Values, error) {
	if err := new(http.CrossOriginProtection).Check(v.r); err != nil {
		return nil, core.Refuse(core.AccessDenied, "the form was sent from another site")
	}
	form, err := readForm(v.w, v.r, v.MaxBodyBytes)
	if err != nil {
		return nil, err
	}
	if err := v.decryptTicket(form.Get("ticket")); err != nil {
		return nil, err
	}
	return form, nil
}

func (v *visit) decryptTicket(text string) error {
	cookie, err := v.r.Cookie(browserCookie)
	if err != nil {
		return core.Refuse(core.AccessDenied, "signing in needs a cookie, and the browser sent none")
	}
	const notOurs = "the form is not one that this browser was given"
	encrypted, _ := b64.Decode(text) // if it is malformed, decryption fails
	plain, err := v.tickets.Open(nil, nil, encrypted, []byte(cookie.Value))
	if err != nil {
		return core.Refuse(core.AccessDenied, notOurs)
	}
	if err := json.Unmarshal(plain, &v.ticket); err != nil {
		return core.Refuse(core.AccessDenied, notOurs)
	}
	timeLeft := v.ticket.Expires.Sub(v.Now())
	clockJumpedBack := timeLeft > core.TimeToDecide+time.Minute
	if timeLeft <= 0 || clockJumpedBack {
		return core.Refuse(core.InvalidRequest, "the page has been open for too long")
	}
	if v.ticket.ClientJWK == nil {
		return nil
	}
	v.ticket.Terms.Key, err = jwt.ParseKey(v.ticket.ClientJWK)
	return err
}
