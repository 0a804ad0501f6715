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

// show writes a page with a form. If problem is set, the page says what was wrong, so that the person can try again.
func (v *visit) show(problem error, content func(pages.Page) templ.Component) error {
	page := v.newPage()
	status := http.StatusOK
	if problem != nil {
		refusal := core.AsError(problem)
		page.Problem = sentence(refusal.Hint)
		status = v.logRefusal(refusal)
	}
	encrypted, err := v.encryptTicket()
	if err != nil {
		return err
	}
	page.Ticket = encrypted
	pages.Write(v.w, v.r, status, content(page))
	return nil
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

// refuse ends a visit. It redirects the browser to the client if the core allows that and the person has not yet
// posted a form. Otherwise it shows the refusal, with a link to the client if that is known.
func (v *visit) refuse(refusal *core.Error) {
	status := v.logRefusal(refusal)
	var link, returnsTo string
	if v.prompt != nil && v.prompt.RedirectURI != "" {
		link = v.refusalURL(v.prompt.Terms, refusal)
		returnsTo = destination(v.prompt.RedirectURI)
		if v.prompt.MayRedirectRefusal() && v.r.Method != http.MethodPost {
			v.redirect(link)
			return
		}
	}
	page := v.newPage()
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

// describe says who asks for what, in the languages of the browser.
func (v *visit) describe() pages.Request {
	client := v.prompt.Client
	languages := languagesOf(v.r)
	request := pages.Request{
		ClientID:       client.ID,
		Name:           client.Text("client_name", languages...),
		SelfRegistered: client.Registration != nil,
		Allowed:        v.prompt.Allowed,
		ReturnsTo:      destination(v.prompt.RedirectURI),
		UserCode:       v.prompt.UserCode,
		Lasting:        slices.Contains(client.Grants, core.RefreshToken),
	}
	if disclosure := v.prompt.Disclosure; disclosure != nil {
		request.Lasting = disclosure.Refresh
		request.Onward = disclosure.Onward
	}
	request.Name.Value = cmp.Or(strings.TrimSpace(request.Name.Value), client.ID)
	for _, address := range []struct{ label, member string }{
		{"Website", "client_uri"},
		{"Terms", "tos_uri"},
		{"Privacy policy", "policy_uri"},
	} {
		if text := client.Text(address.member, languages...); text.Value != "" {
			request.Addresses = append(request.Addresses, pages.Address{Label: address.label, URL: text.Value})
		}
	}
	return request
}

// languagesOf reads Accept-Language. It ignores the weights, because browsers list languages in that order anyway.
func languagesOf(r *http.Request) (languages []string) {
	const most = 8
	for item := range strings.SplitSeq(r.Header.Get("Accept-Language"), ",") {
		if tag, _, _ := strings.Cut(strings.TrimSpace(item), ";"); tag != "" && len(languages) < most {
			languages = append(languages, tag)
		}
	}
	return languages
}

// destination returns the host of a web address, and otherwise the app's scheme.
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

// sentence gives a hint a capital letter and a full stop. A parameter's name at its start stays in lower case.
func sentence(hint string) string {
	if first, _, _ := strings.Cut(hint, " "); first != "" && !strings.Contains(first, "_") {
		hint = strings.ToUpper(hint[:1]) + hint[1:]
	}
	return hint + "."
}
