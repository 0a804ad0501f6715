package gateway

import (
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// A table is a set of routes. It never changes; SetRoutes replaces it.
type table []*route

// A miss says why a request has no route.
type miss struct {
	status int
	hint   string
	// allowed are the methods of the path, with status 405.
	allowed []string
}

var (
	noRoute     = &miss{status: http.StatusNotFound, hint: "no route has this path"}
	unclearPath = &miss{status: http.StatusBadRequest, hint: errUnclearPath.Error()}
)

// find returns the route for a request. It never normalizes a path, since an upstream might do that differently.
// Instead it matches the path twice: as it is, and as a lenient server would read it. If the two
// lead to different routes, it refuses. For example, with the routes / and /admin/, the path /ADMIN/x
// matches / as it is. But an upstream that ignores letter case would serve /admin/x, so it is refused.
// Likewise for /admin%2Fx, even if the route / allows encoded slashes.
func (t table) find(host, method, escapedPath string) (*route, *miss) {
	if len(t) == 0 || !strings.HasPrefix(escapedPath, "/") {
		return nil, noRoute
	}
	segments, err := decodePath(escapedPath)
	if err != nil {
		return nil, unclearPath
	}
	split, hasEncodedSlash, err := splitAtEncodedSlashes(segments)
	if err != nil {
		return nil, unclearPath
	}
	found, missed := t.match(host, method, segments, loosen(split))
	if hasEncodedSlash && (missed != nil || !found.takesEncodedSlashesOf(escapedPath)) {
		return nil, unclearPath
	}
	return found, missed
}

func (r *route) takesEncodedSlashesOf(escapedPath string) bool {
	// An upstream that parses the decoded //x/admin as a URL would take x for a host, and serve /admin.
	startsLikeHost := strings.HasPrefix(unescapeAgain(r.targetPath(escapedPath)), "//")
	return r.AllowEncodedSlashes && !startsLikeHost
}

// match returns the route to which both readings of a path lead.
func (t table) match(host, method string, segments, loose []string) (*route, *miss) {
	path := t.closest(host, segments, func(r *route) []string { return r.segments })
	switch {
	case path == "":
		return nil, noRoute
	case path != t.closest(host, loose, func(r *route) []string { return r.loose }):
		const hint = "the path could be taken for that of another route; spell it as that route does"
		return nil, &miss{status: http.StatusBadRequest, hint: hint}
	}
	return t.withMethod(host, path, method)
}

// withMethod chooses among the routes of one Path. Those for the host replace those for any host.
func (t table) withMethod(host, path, method string) (*route, *miss) {
	if !slices.ContainsFunc(t, func(r *route) bool { return r.Path == path && r.Host == host }) {
		host = ""
	}
	wrongMethod := &miss{status: http.StatusMethodNotAllowed, hint: "the route does not take this method"}
	for _, r := range t {
		if r.Path == path && r.Host == host {
			if r.takes(method) {
				return r, nil
			}
			wrongMethod.allowed = append(wrongMethod.allowed, r.Methods...)
		}
	}
	return nil, wrongMethod
}

// closest returns the longest Path that matches segments, or "". An exact Path wins over one with a final slash.
func (t table) closest(host string, segments []string, of func(*route) []string) (path string) {
	best := -1
	for _, r := range t {
		own := of(r)
		rank := 2 * len(r.segments)
		matches := len(segments) >= len(own) && slices.Equal(own, segments[:len(own)])
		if !strings.HasSuffix(r.Path, "/") {
			matches = slices.Equal(own, segments)
			rank++
		}
		if matches && r.serves(host) && rank > best {
			best = rank
			path = r.Path
		}
	}
	return path
}

func segmentsOf(path string) []string { return strings.Split(path, "/")[1:] }

var errUnclearPath = errors.New(
	"the path must not have dot segments, double slashes, escaped slashes, backslashes or control characters")

// decodePath returns the decoded segments of a path.
func decodePath(escapedPath string) ([]string, error) {
	segments := segmentsOf(escapedPath)
	for i, escaped := range segments {
		segment, err := url.PathUnescape(escaped)
		if err != nil {
			return nil, err
		}
		segments[i] = segment
	}
	return segments, nil
}

// splitAtEncodedSlashes returns the segments that a server sees if it decodes a path before it splits it, and
// merges double slashes. It checks them, so that an encoded slash cannot hide a dot segment.
func splitAtEncodedSlashes(segments []string) (split []string, isFound bool, _ error) {
	split = make([]string, 0, len(segments))
	for _, segment := range segments {
		decoded := unescapeAgain(segment)
		if !strings.Contains(decoded, "/") {
			split = append(split, segment)
			continue
		}
		// A server that cuts off ";x" first reads a%2Fb;x%2Fc/d as a/b/d, which is neither of the two readings.
		if strings.ContainsAny(decoded, ";?#") {
			return nil, true, errUnclearPath
		}
		isFound = true
		split = slices.AppendSeq(split, strings.FieldsFuncSeq(decoded, func(r rune) bool { return r == '/' }))
	}
	return split, isFound, checkSegments(split)
}

func checkSegments(segments []string) error {
	isUnclear := func(r rune) bool { return r == '/' || r == '\\' || r == utf8.RuneError || unicode.IsControl(r) }
	for i, segment := range segments {
		isFinalSlash := segment == "" && i == len(segments)-1
		isEmptyOrDots := loosenSegment(segment) == "" && !isFinalSlash
		if isEmptyOrDots || strings.ContainsFunc(unescapeAgain(segment), isUnclear) {
			return errUnclearPath
		}
	}
	return nil
}

// loosen returns what lenient servers make of a path: they drop a final slash, and loosen each segment.
func loosen(segments []string) (loose []string) {
	for _, segment := range segments {
		if segment != "" {
			loose = append(loose, loosenSegment(segment))
		}
	}
	return loose
}

// loosenSegment returns a segment as a lenient server would read it. It decodes any remaining escapes, cuts the segment
// at ";", "?" or "#", trims the dots and spaces that Windows ignores, and converts it to lower case.
func loosenSegment(segment string) string {
	segment = unescapeAgain(segment)
	if end := strings.IndexAny(segment, ";?#"); end >= 0 {
		segment = segment[:end]
	}
	return strings.ToLower(strings.ToUpper(strings.TrimRight(strings.TrimSpace(segment), ". ")))
}

// unescapeAgain decodes until no escape is left. Like lenient decoders, it keeps a percent sign that starts none.
func unescapeAgain(segment string) string {
	if !strings.Contains(segment, "%") {
		return segment
	}
	var plain []byte
	for _, b := range []byte(segment) {
		plain = append(plain, b)
		for end := len(plain); end >= 3 && plain[end-3] == '%'; end = len(plain) {
			value, err := strconv.ParseUint(string(plain[end-2:]), 16, 8)
			if err != nil {
				break
			}
			plain = append(plain[:end-3], byte(value))
		}
	}
	return string(plain)
}
