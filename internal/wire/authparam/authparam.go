// Package authparam reads the parameters of HTTP credentials and challenges (RFC 7235 §2.1).
package authparam

import (
	"errors"
	"strings"
)

// A Scheme is one challenge or one set of credentials. Names are in lower case.
type Scheme struct {
	Name       string
	Parameters map[string]string
}

var errMalformed = errors.New(`the parameters must be name="value", separated by commas, each once`)

// Parse reads a header that lists schemes, each with parameters or with none.
// With an error, it also returns the schemes that came before the malformed part.
func Parse(header string) (schemes []Scheme, err error) {
	rest := header
	for {
		rest = strings.TrimLeft(rest, " \t,")
		if rest == "" {
			return schemes, nil
		}
		var name, value string
		name, rest = cutToken(rest)
		if name == "" {
			return schemes, errMalformed
		}
		name = strings.ToLower(name)
		afterEquals, isParameter := strings.CutPrefix(strings.TrimLeft(rest, " \t"), "=")
		if !isParameter {
			schemes = append(schemes, Scheme{name, map[string]string{}})
			continue
		}
		value, rest, err = cutValue(strings.TrimLeft(afterEquals, " \t"))
		if err != nil || len(schemes) == 0 {
			return schemes, errMalformed
		}
		parameters := schemes[len(schemes)-1].Parameters
		if _, repeated := parameters[name]; repeated {
			return schemes, errMalformed
		}
		parameters[name] = value
		rest = strings.TrimLeft(rest, " \t")
		if rest != "" && rest[0] != ',' {
			return schemes, errMalformed
		}
	}
}

// endsToken reports whether r cannot be part of a token (RFC 7230 §3.2.6).
func endsToken(r rune) bool {
	return r <= ' ' || r > '~' || strings.ContainsRune(`"(),/:;<=>?@[\]{}`, r)
}

func cutToken(text string) (token, rest string) {
	end := strings.IndexFunc(text, endsToken)
	if end < 0 {
		return text, ""
	}
	return text[:end], text[end:]
}

// cutValue reads a token or a quoted string.
func cutValue(text string) (value, rest string, err error) {
	if !strings.HasPrefix(text, `"`) {
		value, rest = cutToken(text)
		return value, rest, nil
	}
	var unquoted []byte
	for i := 1; i < len(text); i++ {
		if text[i] == '"' {
			return string(unquoted), text[i+1:], nil
		}
		if text[i] == '\\' && i+1 < len(text) {
			i++
		}
		unquoted = append(unquoted, text[i])
	}
	return "", "", errMalformed
}
