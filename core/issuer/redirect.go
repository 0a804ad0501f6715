package issuer

import (
	"net/url"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/core"
)

const maxRedirectURIBytes = 1024

// checkRedirectURI follows RFC 6749 §3.1.2 and RFC 9700 §2.6.
func checkRedirectURI(text string) error {
	u, err := parseRedirectURI(text)
	if err != nil {
		return err
	}
	isHTTPS := u.Scheme == "https" && u.Hostname() != ""
	// An app's own scheme has a dot (RFC 8252 §7.1), which rules out javascript: and data:.
	isAppScheme := strings.Contains(u.Scheme, ".")
	if !isHTTPS && !isLoopback(u) && !isAppScheme {
		const hint = "the redirect URI %.60q must use https, http on loopback, " +
			"or an app's scheme such as com.example.app"
		return core.Refuse(core.InvalidRedirectURI, hint, text)
	}
	return nil
}

func parseRedirectURI(text string) (*url.URL, error) {
	isForbidden := func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`#*\"<>`, r) }
	isPlainText := len(text) <= maxRedirectURIBytes && !strings.ContainsFunc(text, isForbidden)
	u, err := url.Parse(text)
	if err != nil || !u.IsAbs() || u.User != nil || !isPlainText {
		const hint = "the redirect URI %.80q must be absolute and in ASCII, without user, fragment or wildcard"
		return nil, core.Refuse(core.InvalidRedirectURI, hint, text)
	}
	return u, nil
}

// browserSchemes have a meaning of their own to a browser, so none of them is an app's private-use scheme.
var browserSchemes = []string{
	"about", "blob", "data", "file", "filesystem", "ftp", "http", "https", "intent", "jar", "javascript", "vbscript",
	"view-source", "ws", "wss",
}

// withoutDotlessSchemes leaves out the URIs with a private-use scheme such as myapp, which any app could claim
// (RFC 8252 §8.4). An app that has another URI can then still register. If it has no other, the list is returned
// unchanged, so that checkRedirectURI names the fault.
func withoutDotlessSchemes(uris []string) []string {
	others := slices.DeleteFunc(slices.Clone(uris), hasDotlessScheme)
	if len(others) == 0 {
		return uris
	}
	return others
}

func hasDotlessScheme(text string) bool {
	u, err := parseRedirectURI(text)
	return err == nil && !strings.Contains(u.Scheme, ".") && !slices.Contains(browserSchemes, u.Scheme)
}

func isLoopback(u *url.URL) bool {
	return u.Scheme == "http" && slices.Contains([]string{"127.0.0.1", "::1", "localhost"}, u.Hostname())
}

// chooseRedirectURI returns the URI to which the answer goes. It compares exact strings (RFC 9700 §2.1),
// except for the port of a loopback URI.
func chooseRedirectURI(client *core.Client, asked string) (string, error) {
	switch {
	case len(client.RedirectURIs) == 0:
		return "", core.Refuse(core.UnauthorizedClient, "this client has no redirect URI")
	case asked == "" && len(client.RedirectURIs) == 1:
		return client.RedirectURIs[0], nil
	case asked == "":
		return "", core.Refuse(core.InvalidRequest, "redirect_uri is missing, and the client has several")
	}
	for _, registered := range client.RedirectURIs {
		// A native app cannot know its port beforehand (RFC 8252 §7.3).
		portless := withoutLoopbackPort(registered)
		portMayVary := client.Auth == core.Public || portless == registered
		if asked == registered || (portMayVary && withoutLoopbackPort(asked) == portless) {
			return asked, nil
		}
	}
	return "", core.Refuse(core.InvalidRequest, "redirect_uri %.100q is not registered for this client", asked)
}

// withoutLoopbackPort removes the port from a loopback URI, and returns any other URI as it is.
func withoutLoopbackPort(text string) string {
	u, err := url.Parse(text)
	if err != nil || !isLoopback(u) || u.Port() == "" || len(u.Port()) > len("65535") {
		return text
	}
	rest, found := strings.CutPrefix(text, "http://"+u.Host)
	if !found {
		return text
	}
	return "http://" + strings.TrimSuffix(u.Host, ":"+u.Port()) + rest
}
