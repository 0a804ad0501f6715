// Package urlnorm compares HTTP URLs after the normalisation of RFC 3986 §6.2.2 and §6.2.3.
package urlnorm

import (
	"cmp"
	"net/url"
	"strconv"
	"strings"
)

// SameResource reports whether two absolute URLs are equal apart from query and fragment.
func SameResource(a, b string) bool {
	if a == b {
		return a != ""
	}
	normal := normalise(a)
	return normal != "" && normal == normalise(b)
}

// Origin returns the scheme, host and port of u in normal form.
func Origin(u *url.URL) string {
	host := strings.ToLower(u.Host)
	if port := u.Port(); port == "" || port == defaultPort(u.Scheme) {
		host = strings.TrimSuffix(host, ":"+port)
	}
	return u.Scheme + "://" + host
}

func defaultPort(scheme string) string {
	switch scheme {
	case "https":
		return "443"
	case "http":
		return "80"
	}
	return ""
}

// normalise returns "" for what is not an absolute URL, or has user information.
func normalise(raw string) string {
	if end := strings.IndexAny(raw, "?#"); end >= 0 {
		raw = raw[:end]
	}
	u, err := url.Parse(raw)
	if err != nil || u.Scheme == "" || u.Host == "" || u.User != nil {
		return ""
	}
	return Origin(u) + removeDotSegments(normaliseEscapes(rawPath(u)))
}

// normaliseEscapes decodes unreserved characters. Every other character that has an escape, or needs one, is written
// as an escape in upper-case hex.
func normaliseEscapes(path string) string {
	const hex = "0123456789ABCDEF"
	var out strings.Builder
	for i := 0; i < len(path); i++ {
		c := path[i]
		escaped := false
		if c == '%' && i+2 < len(path) {
			if n, err := strconv.ParseUint(path[i+1:i+3], 16, 8); err == nil {
				c = byte(n)
				escaped = true
				i += 2
			}
		}
		isDelimiter := !escaped && strings.IndexByte("/:@!$&'()*+,;=", c) >= 0
		if isUnreserved(c) || isDelimiter {
			out.WriteByte(c)
		} else {
			out.Write([]byte{'%', hex[c>>4], hex[c&15]})
		}
	}
	return out.String()
}

func isUnreserved(c byte) bool {
	return 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || strings.IndexByte("-._~", c) >= 0
}

// removeDotSegments follows RFC 3986 §5.2.4; unlike path.Clean it keeps empty segments.
func removeDotSegments(path string) string {
	segments := strings.Split(strings.TrimPrefix(path, "/"), "/")
	var kept []string
	for i, segment := range segments {
		if segment != "." && segment != ".." {
			kept = append(kept, segment)
			continue
		}
		if segment == ".." && len(kept) > 0 {
			kept = kept[:len(kept)-1]
		}
		if i == len(segments)-1 {
			kept = append(kept, "")
		}
	}
	return "/" + strings.Join(kept, "/")
}

// HasHostAndPath reports whether an absolute URL has this host, this port if host
// gives one, and this path. Only escapes are normalised: dot segments are not removed.
func HasHostAndPath(absolute, host, path string) bool {
	u, err := url.Parse(absolute)
	if err != nil {
		return false
	}
	named := url.URL{Host: host}
	sameHost := strings.EqualFold(named.Hostname(), u.Hostname())
	samePort := named.Port() == "" || named.Port() == cmp.Or(u.Port(), defaultPort(u.Scheme))
	if !sameHost || !samePort {
		return false
	}
	return normaliseEscapes(cmp.Or(path, "/")) == normaliseEscapes(cmp.Or(rawPath(u), "/"))
}

// rawPath avoids EscapedPath, which would re-encode the decoded path, and so turn
// %2F into a slash, whenever the path holds a character that should have been escaped.
func rawPath(u *url.URL) string { return cmp.Or(u.RawPath, u.EscapedPath()) }
