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

// A ticket carries a visit from page to page, so that the server keeps nothing
// for a stranger. It opens only together with the browser's cookie, which makes it the CSRF token too.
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

// browserID keeps the cookie that is there, so that two tabs can sign in side by side.
func browserID(w http.ResponseWriter, r *http.Request) string {
	if cookie, err := r.Cookie(browserCookie); err == nil && cookie.Value != "" {
		return cookie.Value
	}
	id := secret.Text(18)
	http.SetCookie(w, &http.Cookie{Name: browserCookie, Value: id, Path: "/", Secure: true, HttpOnly: true, SameSite: http.SameSiteLaxMode})
	return id
}

func (v *visit) sealTicket() (_ string, err error) {
	if terms := v.ticket.Terms; terms != nil && terms.Key != nil {
		if v.ticket.ClientJWK, err = jwt.MarshalKey(terms.Key); err != nil {
			return "", err
		}
	}
	plain, err := json.Marshal(v.ticket)
	return b64.Encode(v.tickets.Seal(nil, nil, plain, []byte(browserID(v.w, v.r)))), err //nolint:gosec // this AEAD draws its own nonce
}

// openTicket reads a posted form.
func (v *visit) openTicket() (url.Values, error) {
	if new(http.CrossOriginProtection).Check(v.r) != nil {
		return nil, core.Refuse(core.AccessDenied, "the form was sent from another site")
	}
	form, err := readForm(v.w, v.r, v.MaxBodyBytes)
	if err != nil {
		return nil, err
	}
	cookie, err := v.r.Cookie(browserCookie)
	if err != nil {
		return nil, core.Refuse(core.AccessDenied, "signing in needs a cookie, and the browser sent none")
	}
	sealed, _ := b64.Decode(form.Get("ticket"))
	plain, err := v.tickets.Open(nil, nil, sealed, []byte(cookie.Value))
	if err != nil || json.Unmarshal(plain, &v.ticket) != nil {
		return nil, core.Refuse(core.AccessDenied, "the form is not one that this browser was given")
	}
	if left := v.ticket.Expires.Sub(v.Now()); left <= 0 || left > core.TimeToDecide+time.Minute {
		return nil, core.Refuse(core.InvalidRequest, "the page has been open for too long")
	}
	if v.ticket.ClientJWK != nil {
		v.ticket.Terms.Key, err = jwt.ParseKey(v.ticket.ClientJWK)
	}
	return form, err
}
