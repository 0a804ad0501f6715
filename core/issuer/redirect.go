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
	isForbidden := func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`#*\"<>`, r) }
	isPlainText := len(text) <= maxRedirectURIBytes && !strings.ContainsFunc(text, isForbidden)
	u, err := url.Parse(text)
	if err != nil || !u.IsAbs() || u.User != nil || !isPlainText {
		const hint = "the redirect URI %.80q must be absolute and in ASCII, without user, fragment or wildcard"
		return core.Refuse(core.InvalidRedirectURI, hint, text)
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
