package http

import (
	"cmp"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/a-h/templ"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/transport/internal/pages"
)

func (v *visit) newPage() pages.Page {
	_, host, _ := strings.Cut(v.base.origin, "://")
	return pages.Page{Server: host, Action: v.base.prefix + v.base.relative(v.r.URL.EscapedPath())}
}

// show writes a page with a form. A refusal of what was typed into it is shown there, for another try.
func (v *visit) show(problem error, content func(pages.Page) templ.Component) (err error) {
	page, status := v.newPage(), http.StatusOK
	if problem != nil {
		refusal := core.AsError(problem)
		page.Problem, status = sentence(refusal.Hint), v.logRefusal(refusal)
	}
	if page.Ticket, err = v.sealTicket(); err == nil {
		pages.Write(v.w, v.r, status, content(page))
	}
	return err
}

func (v *visit) notice(title, text string) {
	pages.Write(v.w, v.r, http.StatusOK, pages.Notice(v.newPage(), title, text))
}

func (v *visit) logRefusal(refusal *core.Error) int {
	status := http.StatusBadRequest
	if refusal.Code == core.AccessDenied {
		status = http.StatusForbidden
	}
	return v.Guard.logRefusal(v.r, status, refusal)
}

// refuse sends the browser on by itself only to where the operator has
// registered, so that no client can make an open redirector of us (RFC 9700 §4.11.2).
func (v *visit) refuse(refusal *core.Error) {
	page, status := v.newPage(), v.logRefusal(refusal)
	var link, returnsTo string
	if v.prompt != nil && v.prompt.RedirectURI != "" {
		link, returnsTo = v.refusalURL(v.prompt.Terms, refusal), destination(v.prompt.RedirectURI)
		if v.prompt.Client.Registration == nil && v.r.Method != http.MethodPost {
			v.redirect(link)
			return
		}
	}
	page.Problem = sentence(refusal.Hint)
	pages.Write(v.w, v.r, status, pages.Refusal(page, string(refusal.Code), returnsTo, link))
}

// redirect uses 303, which alone keeps a browser from posting the form onward (RFC 9700 §4.12).
func (v *visit) redirect(location string) {
	header := v.w.Header()
	header.Set("Location", location)
	header.Set("Cache-Control", "no-store")
	header.Set("Referrer-Policy", "no-referrer")
	v.w.WriteHeader(http.StatusSeeOther)
}

func (v *visit) refusalURL(terms core.Terms, refusal *core.Error) string {
	return v.responseURL(terms, url.Values{"error": {string(refusal.Code)}, "error_description": {refusal.Hint}})
}

// responseURL keeps the URI's own query (RFC 6749 §3.1.2), and adds iss (RFC 9207).
func (v *visit) responseURL(terms core.Terms, parameters url.Values) string {
	parameters.Set("state", terms.State)
	parameters.Set("iss", v.IssuerURL)
	maps.DeleteFunc(parameters, func(_ string, values []string) bool { return values[0] == "" })
	separator := "?"
	if strings.Contains(terms.RedirectURI, "?") {
		separator = "&"
	}
	return terms.RedirectURI + separator + parameters.Encode()
}

func (v *visit) describe() pages.Request {
	client, languages := v.prompt.Client, languagesOf(v.r)
	request := pages.Request{
		ClientID: client.ID, Name: client.Text("client_name", languages...), SelfRegistered: client.Registration != nil,
		Allowed: v.prompt.Allowed, ReturnsTo: destination(v.prompt.RedirectURI), UserCode: v.prompt.UserCode,
		Lasting: slices.Contains(client.Grants, core.RefreshToken),
	}
	if disclosure := v.prompt.Disclosure; disclosure != nil {
		request.Lasting = disclosure.Refresh
		request.Onward = disclosure.Onward
	}
	request.Name.Value = cmp.Or(strings.TrimSpace(request.Name.Value), client.ID)
	for _, named := range [][2]string{{"Website", "client_uri"}, {"Terms", "tos_uri"}, {"Privacy policy", "policy_uri"}} {
		if text := client.Text(named[1], languages...); text.Value != "" {
			request.Addresses = append(request.Addresses, pages.Address{Label: named[0], URL: text.Value})
		}
	}
	return request
}

// languagesOf goes by order alone: browsers list their languages by weight.
func languagesOf(r *http.Request) (languages []string) {
	const most = 8
	for item := range strings.SplitSeq(r.Header.Get("Accept-Language"), ",") {
		if tag, _, _ := strings.Cut(strings.TrimSpace(item), ";"); tag != "" && len(languages) < most {
			languages = append(languages, tag)
		}
	}
	return languages
}

// destination returns the host of a web address, and else the app's scheme.
func destination(uri string) string {
	u, err := url.Parse(uri)
	switch {
	case err != nil || uri == "":
		return ""
	case u.Scheme == "https" || u.Scheme == "http":
		return u.Host
	}
	return "the app " + u.Scheme
}

// sentence leaves the name of a parameter as it is spelt.
func sentence(hint string) string {
	if first, _, _ := strings.Cut(hint, " "); first != "" && !strings.Contains(first, "_") {
		hint = strings.ToUpper(hint[:1]) + hint[1:]
	}
	return hint + "."
}
