package coapmsg

import (
	"fmt"
	"net/url"
	"strings"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
)

// MethodName returns a method's name as permissions spell it.
func MethodName(code codes.Code) string {
	if code == codes.IPATCH {
		return "iPATCH"
	}
	return code.String()
}

// LocalPart returns the path and query of a request's URI, percent-encoded (RFC 7252 §6.5).
func LocalPart(options message.Options) string {
	part := make([]byte, 0, 64)
	for _, option := range options {
		if option.ID == message.URIPath {
			part = append(part, '/')
			part = append(part, url.PathEscape(string(option.Value))...)
		}
	}
	if len(part) == 0 {
		part = append(part, '/')
	}
	separator := byte('?')
	for _, option := range options {
		if option.ID == message.URIQuery {
			part = append(part, separator)
			part = append(part, escapeArgument(option.Value)...)
			separator = '&'
		}
	}
	return string(part)
}

// escapeArgument percent-encodes one argument of a query, including any "&" in it.
func escapeArgument(argument []byte) string {
	var escaped []byte
	for _, b := range argument {
		isLetter := 'a' <= b && b <= 'z' || 'A' <= b && b <= 'Z'
		if isLetter || strings.IndexByte("0123456789-._~!$'()*+,;=:@/?", b) >= 0 {
			escaped = append(escaped, b)
		} else {
			escaped = fmt.Appendf(escaped, "%%%02X", b)
		}
	}
	return string(escaped)
}
