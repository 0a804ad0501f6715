package clientcert

import (
	"errors"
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

// readingsOf returns the names that a registered subject may stand for.
//
// RFC 4514 starts with the certificate's last attribute and has no spaces between attributes: CN=panel,O=Acme.
// "openssl x509 -subject" starts with the first and has spaces: O = Acme, CN = panel, or O=Acme, CN=panel.
// Other tools write RFC 4514's order with the same spaces, and such subjects are in use. So a subject with
// spaces stands for both orders, and one without them for RFC 4514's alone.
func readingsOf(text string) ([]name, error) {
	var readings []name
	standard, err := parseName(text)
	if err == nil {
		readings = append(readings, standard)
	}
	if printed, printedErr := parseOpenSSLName(text); printedErr == nil {
		readings = append(readings, printed)
	}
	if len(readings) == 0 {
		return nil, err
	}
	return readings, nil
}

// parseOpenSSLName reads what "openssl x509 -noout -subject" prints.
func parseOpenSSLName(text string) (name, error) {
	text, hasPrefix := strings.CutPrefix(text, "subject=")
	escaped, err := quotesToEscapes(text)
	if err != nil {
		return nil, err
	}
	relatives := splitUnescaped(escaped, ',')
	lacksSpace := func(relative string) bool { return !strings.HasPrefix(relative, " ") }
	hasSpaces := !slices.ContainsFunc(relatives[1:], lacksSpace)
	// With -nameopt RFC2253, OpenSSL prints the prefix, no spaces, and RFC 4514's order.
	if !hasSpaces && !hasPrefix {
		return nil, errors.New("OpenSSL puts a space after each comma")
	}
	parsed, err := parseName(escaped)
	if hasSpaces {
		slices.Reverse(parsed)
	}
	return parsed, err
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
