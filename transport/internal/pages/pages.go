// Package pages has what people see when they sign in and consent. The pages
// use no script and load nothing. "make generate" compiles pages.templ.
package pages

import (
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"net/http"

	"github.com/a-h/templ"

	"github.com/edgeauth/edgeauth/core"
)

//go:embed style.css
var style string

// A Page is what every page has.
type Page struct {
	// Server is the host that people should know the node by.
	Server string
	// Action is where its form goes, with Ticket.
	Action, Ticket string
	// Problem, if set, is what was wrong with the last attempt.
	Problem string
}

// A Request is who asks for what.
type Request struct {
	ClientID string
	Name     core.ClientText
	// SelfRegistered is set if the client chose Name and Addresses itself, so that nobody has checked them.
	SelfRegistered bool
	Addresses      []Address
	Allowed        []core.Allowance
	// Onward is what the services in Allowed can pass on to others.
	Onward []core.Allowance
	// ReturnsTo is where the browser goes afterwards. A device has a UserCode instead.
	ReturnsTo, UserCode string
	// Lasting is set if the client gets a refresh token.
	Lasting bool
}

// An Address is a URL that a client has given. It is shown, and never linked or loaded.
type Address struct{ Label, URL string }

// Write sends a page. It forbids framing (RFC 9700 §4.16) and caching.
func Write(w http.ResponseWriter, r *http.Request, status int, page templ.Component) {
	header := w.Header()
	header.Set("Content-Type", "text/html; charset=utf-8")
	header.Set("Content-Security-Policy", contentSecurityPolicy())
	header.Set("X-Frame-Options", "DENY")
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Cache-Control", "no-store")
	header.Set("Referrer-Policy", "same-origin")
	w.WriteHeader(status)
	_ = page.Render(r.Context(), w) // the browser may be gone
}

// contentSecurityPolicy allows nothing but the page's own style. It has no form-action, because browsers also apply
// that to the redirect which follows a form.
func contentSecurityPolicy() string {
	hash := sha256.Sum256([]byte(style))
	styleSource := "'sha256-" + base64.StdEncoding.EncodeToString(hash[:]) + "'"
	return "default-src 'none'; style-src " + styleSource + "; img-src data:; base-uri 'none'; frame-ancestors 'none'"
}
