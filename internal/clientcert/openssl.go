package clientcert

import (
	"errors"
	"regexp"
	"slices"
	"strings"
)

// openSSLLabels are further attributes that OpenSSL prints by name. They are read and never written,
// since a token's dn keeps to the labels that every resource server knows.
var openSSLLabels = map[string]string{
	"2.5.4.4":  "SN",
	"2.5.4.12": "title",
	"2.5.4.13": "description",
	"2.5.4.15": "businessCategory",
	"2.5.4.17": "postalCode",
	"2.5.4.41": "name",
	"2.5.4.42": "GN",
	"2.5.4.43": "initials",
	"2.5.4.44": "generationQualifier",
	"2.5.4.46": "dnQualifier",
	"2.5.4.65": "pseudonym",
	"2.5.4.97": "organizationIdentifier",

	"1.2.840.113549.1.9.2": "unstructuredName",
}

// openSSLPrefix starts the output of "openssl x509 -noout -subject".
const openSSLPrefix = "subject="

// parseSubject returns the one name that a registered subject stands for. Its spelling decides the order.
//
// RFC 4514 starts with the certificate's last attribute: CN=panel,O=Acme. OpenSSL starts with the first, and prints
// "subject=O = Acme, CN = panel" or "subject=O=Acme, CN=panel". So a subject is in OpenSSL's order if it has that
// prefix, or spaces around its first equals sign. Every other subject is in RFC 4514's order. So is the output of
// "-nameopt RFC2253", which has the prefix but no space after its commas: "subject=CN=panel,O=Acme".
func parseSubject(text string) (name, error) {
	text, hasPrefix := strings.CutPrefix(text, openSSLPrefix)
	// Only the first equals sign counts, because a later one can be part of a value.
	label, rest, _ := strings.Cut(text, "=")
	hasSpacedEquals := strings.HasSuffix(label, " ") && strings.HasPrefix(rest, " ")
	if hasSpacedEquals || hasPrefix && !hasUnspacedComma(text) {
		return parseOpenSSLName(text)
	}
	return parseName(text)
}

// quotedOrEscaped matches the parts of a name in which a comma separates nothing.
var quotedOrEscaped = regexp.MustCompile(`\\.|"(\\.|[^"\\])*"`)

// hasUnspacedComma reports whether two attributes are separated by a comma alone.
func hasUnspacedComma(text string) bool {
	bare := quotedOrEscaped.ReplaceAllString(text, "_")
	return strings.Count(bare, ",") > strings.Count(bare, ", ")
}

// parseOpenSSLName reads a name that is in the certificate's order, and may have quoted values.
func parseOpenSSLName(text string) (name, error) {
	escaped, err := quotesToEscapes(text)
	if err != nil {
		return nil, err
	}
	parsed, err := parseName(escaped)
	if err != nil {
		return nil, err
	}
	slices.Reverse(parsed)
	return parsed, nil
}

// quotesToEscapes rewrites the quoted values of OpenSSL, such as "Acme, Inc.", as RFC 4514 has them.
func quotesToEscapes(text string) (string, error) {
	var out []byte
	isQuoted, isEscaped := false, false
	for _, c := range []byte(text) {
		switch {
		case isEscaped:
			isEscaped = false
		case c == '\\':
			isEscaped = true
		case c == '"':
			isQuoted = !isQuoted
			continue
		case isQuoted && strings.IndexByte(",+#", c) >= 0:
			out = append(out, '\\')
		}
		out = append(out, c)
	}
	if isQuoted {
		return "", errors.New("a quote is not closed")
	}
	return string(out), nil
}
