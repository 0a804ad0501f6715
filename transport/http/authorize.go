package http

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/a-h/templ"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/transport/internal/pages"
)

// A Login says who is signed in, by the embedder's own means. If nobody is, it
// answers the request itself, as with a redirect to its own page, and returns false.
// It is asked for each page, and again with the decision.
type Login func(w http.ResponseWriter, r *http.Request) (name string, signedIn bool)

// A visit is one request of a person's browser. A person goes through up to three steps: entering the device's
// code, signing in, and consent.
type visit struct {
	*endpoints
	w      http.ResponseWriter
	r      *http.Request
	ticket ticket
	// prompt is set once the client's request has been checked. Before that, no refusal is sent to the client.
	prompt *core.Prompt
}

// page returns a handler that starts a visit with begin on a GET, and continues it on a POST.
func (e *endpoints) page(begin func(*visit) error) func(http.ResponseWriter, *http.Request) error {
	return func(w http.ResponseWriter, r *http.Request) error {
		v := &visit{endpoints: e, w: w, r: r, ticket: ticket{Expires: e.Now().Add(core.TimeToDecide)}}
		step := begin
		if r.Method == http.MethodPost {
			step = (*visit).proceed
		}
		if err := step(v); err != nil {
			v.refuse(core.AsError(err))
		}
		return nil
	}
}

// beginAuthorization follows RFC 6749 §4.1.1.
func (v *visit) beginAuthorization() error {
	query, err := parseForm(v.r.URL.RawQuery)
	if err != nil {
		return err
	}
	request, err := v.readAuthorizationRequest(v.r, query)
	if err != nil {
		return err
	}
	if v.prompt, err = v.Authorizer.Review(v.r.Context(), request); err != nil {
		return err
	}
	return v.identify()
}

// beginDevice follows RFC 8628 §3.3. An embedder's login comes first, since it may lead away and back.
func (v *visit) beginDevice() error {
	if v.Login != nil {
		_, signedIn := v.Login(v.w, v.r)
		if !signedIn {
			return nil
		}
	}
	userCode := v.r.URL.Query().Get("user_code")
	return v.show(nil, func(page pages.Page) templ.Component { return pages.UserCode(page, userCode) })
}

// proceed handles a posted form. The ticket says which step it belongs to.
func (v *visit) proceed() error {
	form, err := v.readPostedForm()
	if err != nil {
		return err
	}
	switch {
	case v.ticket.Terms == nil:
		return v.enterCode(form.Get("user_code"))
	case v.ticket.Person == nil:
		return v.signIn(strings.TrimSpace(form.Get("username")), form.Get("password"))
	}
	return v.decide(form.Get("decision"))
}

func (v *visit) enterCode(typed string) (err error) {
	if v.prompt, err = v.Authorizer.ReviewDevice(v.r.Context(), typed, v.Guard.location.originOf(v.r)); err != nil {
		return v.show(err, func(page pages.Page) templ.Component { return pages.UserCode(page, typed) })
	}
	return v.identify()
}

// identify finds out who the person is: from the embedder's Login, or otherwise with the sign-in page.
func (v *visit) identify() error {
	v.ticket.Terms = &v.prompt.Terms
	if v.Login == nil {
		return v.show(nil, func(page pages.Page) templ.Component { return pages.SignIn(page, v.describe(), "") })
	}
	name, signedIn := v.Login(v.w, v.r)
	if !signedIn {
		return nil
	}
	return v.askConsent(core.Person{Name: name})
}

func (v *visit) signIn(name, password string) (err error) {
	if v.prompt, err = v.Authorizer.Prompt(v.r.Context(), *v.ticket.Terms, nil); err != nil {
		return err
	}
	person, err := v.Authorizer.SignIn(v.r.Context(), name, password, v.Guard.location.originOf(v.r))
	if err != nil {
		return v.show(err, func(page pages.Page) templ.Component { return pages.SignIn(page, v.describe(), name) })
	}
	return v.askConsent(person)
}

func (v *visit) askConsent(person core.Person) (err error) {
	if v.prompt, err = v.Authorizer.Prompt(v.r.Context(), *v.ticket.Terms, &person); err != nil {
		return err
	}
	v.ticket.Terms = &v.prompt.Terms
	v.ticket.Person = &person
	return v.show(nil, func(page pages.Page) templ.Component {
		return pages.Consent(page, v.describe(), person.Name)
	})
}

// decide handles the answer to the consent page.
func (v *visit) decide(decision string) error {
	terms := *v.ticket.Terms
	person := *v.ticket.Person
	if v.Login != nil {
		name, signedIn := v.Login(v.w, v.r)
		if !signedIn {
			return nil
		}
		if name != person.Name {
			return core.Refuse(core.AccessDenied, "another user has signed in since this page was shown")
		}
	}
	switch decision {
	case "allow":
		return v.allow(terms, person)
	case "deny":
		return v.deny(terms, person)
	}
	return core.Refuse(core.InvalidRequest, "decision must be allow or deny")
}

func (v *visit) allow(terms core.Terms, person core.Person) error {
	approval, err := v.Authorizer.Approve(v.r.Context(), terms, person)
	if err != nil {
		return err
	}
	if terms.RedirectURI == "" {
		v.notice("Device connected", "You can close this page and go back to your device.")
		return nil
	}
	v.redirect(v.responseURL(terms, url.Values{"code": {approval.Code}, "assertion": {approval.Assertion}}))
	return nil
}

func (v *visit) deny(terms core.Terms, person core.Person) error {
	if err := v.Authorizer.Deny(v.r.Context(), terms, person); err != nil {
		return err
	}
	if terms.RedirectURI == "" {
		v.notice("Access denied", "The device did not get access. You can close this page.")
		return nil
	}
	v.redirect(v.refusalURL(terms, core.Refuse(core.AccessDenied, "the user has denied the request")))
	return nil
}
