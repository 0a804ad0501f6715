package clientcert

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// attributeNames are those of RFC 4514 §3, and two more that OpenSSL prints.
var attributeNames = map[string]string{
	"2.5.4.3":  "CN",
	"2.5.4.5":  "serialNumber",
	"2.5.4.6":  "C",
	"2.5.4.7":  "L",
	"2.5.4.8":  "ST",
	"2.5.4.9":  "STREET",
	"2.5.4.10": "O",
	"2.5.4.11": "OU",

	"0.9.2342.19200300.100.1.1":  "UID",
	"0.9.2342.19200300.100.1.25": "DC",
	"1.2.840.113549.1.9.1":       "emailAddress",
}

// A name lists its relative names from the most specific, as RFC 4514 writes them.
type name [][]attribute

type attribute struct{ oid, value string }

// subjectOf returns nil if the subject is malformed, or has a value that is not text.
func subjectOf(certificate *x509.Certificate) (subject name) {
	var sequence pkix.RDNSequence
	if _, err := asn1.Unmarshal(certificate.RawSubject, &sequence); err != nil {
		return nil
	}
	for _, set := range slices.Backward(sequence) {
		var relative []attribute
		for _, member := range set {
			value, isText := member.Value.(string)
			if !isText {
				return nil
			}
			relative = append(relative, attribute{member.Type.String(), value})
		}
		subject = append(subject, relative)
	}
	return subject
}

// Name returns the certificate's subject as RFC 4514 writes it, or "" if it has none.
func Name(certificate *x509.Certificate) string {
	var relatives []string
	for _, relative := range subjectOf(certificate) {
		var attributes []string
		for _, a := range relative {
			label := a.oid
			if known, ok := attributeNames[a.oid]; ok {
				label = known
			}
			attributes = append(attributes, label+"="+escape(a.value))
		}
		relatives = append(relatives, strings.Join(attributes, "+"))
	}
	return strings.Join(relatives, ",")
}

// escape follows RFC 4514 §2.4.
func escape(value string) string {
	var out strings.Builder
	for i, c := range []byte(value) {
		if c < ' ' {
			_, _ = fmt.Fprintf(&out, `\%02x`, c)
			continue
		}
		isSpecial := strings.IndexByte(`"+,;<>\`, c) >= 0
		isLeadingHash := c == '#' && i == 0
		isOuterSpace := c == ' ' && (i == 0 || i == len(value)-1)
		if isSpecial || isLeadingHash || isOuterSpace {
			out.WriteByte('\\')
		}
		out.WriteByte(c)
	}
	return out.String()
}

// HasName compares by distinguishedNameMatch (RFC 4517 §4.2.15), ignoring runs
// of spaces and the case of ASCII letters. Other letters must match exactly, so
// that no look-alike folds into a name.
func HasName(certificate *x509.Certificate, text string) bool {
	wanted, err := parseName(text)
	if err != nil {
		return false
	}
	return subjectOf(certificate).matches(wanted)
}

func (n name) matches(other name) bool {
	return slices.EqualFunc(n, other, func(a, b []attribute) bool { return slices.Equal(folded(a), folded(b)) })
}

// folded returns the attributes of a relative name in the form in which they are compared, sorted.
func folded(relative []attribute) (attributes []string) {
	lower := func(r rune) rune {
		if 'A' <= r && r <= 'Z' {
			return r + 'a' - 'A'
		}
		return r
	}
	for _, a := range relative {
		words := strings.FieldsFunc(strings.Map(lower, a.value), func(r rune) bool { return r == ' ' })
		attributes = append(attributes, a.oid+"="+strings.Join(words, " "))
	}
	slices.Sort(attributes)
	return attributes
}

// parseName reads a distinguished name as RFC 4514 writes it.
func parseName(text string) (parsed name, err error) {
	for _, relativeText := range splitUnescaped(text, ',') {
		var relative []attribute
		for _, attributeText := range splitUnescaped(relativeText, '+') {
			a, err := parseAttribute(attributeText)
			if err != nil {
				return nil, fmt.Errorf("%.80q is no distinguished name such as CN=sensor,O=Example: %w", text, err)
			}
			relative = append(relative, a)
		}
		parsed = append(parsed, relative)
	}
	return parsed, nil
}

func splitUnescaped(text string, separator byte) (parts []string) {
	start := 0
	for i := 0; i < len(text); i++ {
		switch text[i] {
		case '\\':
			i++
		case separator:
			parts = append(parts, text[start:i])
			start = i + 1
		}
	}
	return append(parts, text[start:])
}

func parseAttribute(text string) (attribute, error) {
	label, encoded, found := strings.Cut(text, "=")
	label = strings.TrimSpace(label)
	oid := oidOf(label)
	if !found || oid == "" {
		return attribute{}, fmt.Errorf("%.20q is no attribute", label)
	}
	value, err := parseValue(encoded)
	if err != nil {
		return attribute{}, err
	}
	return attribute{oid, value}, nil
}

// oidOf returns the OID of a label, which is a known name or itself an OID. Otherwise it returns "".
func oidOf(label string) string {
	for _, labels := range []map[string]string{attributeNames, openSSLLabels} {
		for oid, known := range labels {
			if strings.EqualFold(label, known) {
				return oid
			}
		}
	}
	if _, err := x509.ParseOID(label); err != nil {
		return ""
	}
	return label
}

// parseValue reads escaped text, or "#" and the hex of a DER string.
func parseValue(text string) (string, error) {
	digits, isDER := strings.CutPrefix(text, "#")
	if !isDER {
		return unescape(text)
	}
	der, err := hex.DecodeString(digits)
	if err != nil {
		return "", err
	}
	var value string
	_, err = asn1.Unmarshal(der, &value)
	return value, err
}

// unescape replaces a backslash and two hex digits with that byte, and drops a backslash before any other character.
func unescape(text string) (string, error) {
	var out []byte
	for i := 0; i < len(text); i++ {
		if text[i] != '\\' {
			out = append(out, text[i])
			continue
		}
		escaped := text[i+1 : min(i+3, len(text))]
		if escaped == "" {
			return "", errors.New("it ends in a backslash")
		}
		decoded, err := hex.DecodeString(escaped)
		if err != nil {
			out = append(out, escaped[0])
			i++
			continue
		}
		out = append(out, decoded[0])
		i += 2
	}
	return string(out), nil
}
