package gateway

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"mime"
	"net/http"
	"slices"
	"strings"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

// This file maps between the two protocols: RFC 8075 towards CoAP, and RFC 7252 §10.1 towards HTTP.

// maxMappedBytes bounds a body that changes protocol, and so is held in memory.
const maxMappedBytes = 256 << 10

var (
	httpMethods = map[codes.Code]string{
		codes.GET:    http.MethodGet,
		codes.POST:   http.MethodPost,
		codes.PUT:    http.MethodPut,
		codes.DELETE: http.MethodDelete,
		codes.PATCH:  http.MethodPatch,
		codes.IPATCH: http.MethodPatch,
	}
	coapMethods = map[string]codes.Code{
		http.MethodGet:    codes.GET,
		http.MethodHead:   codes.GET,
		http.MethodPost:   codes.POST,
		http.MethodPut:    codes.PUT,
		http.MethodDelete: codes.DELETE,
		http.MethodPatch:  codes.PATCH,
	}
)

var mediaTypes = map[uint32]string{
	0:   "text/plain; charset=utf-8",
	21:  "image/gif",
	22:  "image/jpeg",
	23:  "image/png",
	40:  "application/link-format",
	41:  "application/xml",
	42:  "application/octet-stream",
	47:  "application/exi",
	50:  "application/json",
	51:  "application/json-patch+json",
	52:  "application/merge-patch+json",
	60:  "application/cbor",
	61:  "application/cwt",
	63:  "application/cbor-seq",
	110: "application/senml+json",
	112: "application/senml+cbor",
}

// mediaTypeOf follows RFC 8075 §6.2.
func mediaTypeOf(format uint32) string {
	return cmp.Or(mediaTypes[format], fmt.Sprint("application/coap-payload;cf=", format))
}

// formatOf returns the Content-Format of a media type. If the type has no number
// of its own, it returns that of a more general type, and exact is false (RFC 8075 §6.3).
func formatOf(contentType string) (format uint32, exact bool) {
	const text, xml, octets, json, cbor = 0, 41, 42, 50, 60
	name, parameters, _ := mime.ParseMediaType(contentType)
	for format, known := range mediaTypes {
		if name == known {
			return format, true
		}
	}
	switch charset := strings.ToLower(parameters["charset"]); {
	case strings.HasSuffix(name, "+xml") || name == "text/xml":
		return xml, false
	case strings.HasSuffix(name, "+json"):
		return json, false
	case strings.HasSuffix(name, "+cbor"):
		return cbor, false
	case strings.HasPrefix(name, "text/") && (charset == "" || charset == "utf-8" || charset == "us-ascii"):
		return text, name == "text/plain"
	}
	return octets, false
}

func numberOf(options message.Options, id message.OptionID) (value uint32, found bool) {
	value, err := options.GetUint32(id)
	return value, err == nil
}

// optionsOfRequest adds the options for a request's headers. The status is zero unless they cannot be mapped.
func optionsOfRequest(
	options message.Options, header http.Header, hasBody, isRead bool,
) (_ message.Options, status int) {
	contentType := header.Get("Content-Type")
	if header.Get("Content-Encoding") != "" || strings.Contains(strings.ToLower(contentType), "coap-payload") {
		return nil, http.StatusUnsupportedMediaType
	}
	if hasBody && contentType != "" {
		format, _ := formatOf(contentType)
		options = coapmsg.WithNumber(options, message.ContentFormat, format)
	}
	if format, exact := formatOf(header.Get("Accept")); exact { // a list leaves the choice to the upstream
		options = coapmsg.WithNumber(options, message.Accept, format)
	}
	if condition := header.Get("If-Match"); condition != "" {
		tag, ours := parseETag(condition)
		if !ours && condition != "*" {
			return nil, http.StatusPreconditionFailed
		}
		options = coapmsg.With(options, message.IfMatch, tag)
	}
	noneMatch := header.Get("If-None-Match")
	// CoAP cannot express this condition on a write, and without it the write would be unconditional.
	if !isRead && noneMatch != "" && noneMatch != "*" {
		return nil, http.StatusNotImplemented
	}
	if tag, ours := parseETag(noneMatch); ours {
		options = coapmsg.With(options, message.ETag, tag)
	} else if noneMatch == "*" {
		options = coapmsg.With(options, message.IfNoneMatch, nil)
	}
	return options, 0
}

// parseETag reads what writeAsHTTP has written.
func parseETag(text string) (tag []byte, ours bool) {
	tag, err := hex.DecodeString(strings.Trim(text, `"`))
	if err != nil {
		return nil, false
	}
	return tag, len(tag) > 0 && len(tag) <= 8
}

// writeAsHTTP follows RFC 8075 §7. It sets no Location, which would name the upstream's path.
func writeAsHTTP(w http.ResponseWriter, response message.Message) {
	header := w.Header()
	status := statusOfCode(response.Code)
	if status == http.StatusOK && response.Code != codes.Content && len(response.Payload) == 0 {
		status = http.StatusNoContent
	}
	if format, found := numberOf(response.Options, message.ContentFormat); found {
		header.Set("Content-Type", mediaTypeOf(format))
	} else if status >= http.StatusBadRequest { // RFC 7252 §5.5.2
		header.Set("Content-Type", mediaTypes[0])
	} else {
		header.Set("Content-Type", "application/octet-stream")
	}
	header.Set("X-Content-Type-Options", "nosniff")
	if tag, err := response.Options.GetBytes(message.ETag); err == nil {
		header.Set("ETag", fmt.Sprintf(`"%x"`, tag))
	}
	mapMaxAge(header, response)
	w.WriteHeader(status)
	_, _ = w.Write(response.Payload) // the client may be gone
}

// mapMaxAge turns Max-Age into Retry-After for 5.03, and into Cache-Control otherwise.
func mapMaxAge(header http.Header, response message.Message) {
	age, found := numberOf(response.Options, message.MaxAge)
	if !found {
		return
	}
	if response.Code == codes.ServiceUnavailable {
		header.Set("Retry-After", fmt.Sprint(age))
	} else if header.Get("Cache-Control") == "" {
		header.Set("Cache-Control", fmt.Sprint("private, max-age=", age))
	}
}

func statusOfCode(code codes.Code) int {
	switch status := int(code>>5)*100 + int(code&31); status {
	case 202, 204, 205:
		return http.StatusOK
	case 203:
		return http.StatusNotModified
	case 401:
		return http.StatusForbidden
	case 402, 405:
		return http.StatusBadRequest
	case 201, 400, 403, 404, 406, 409, 412, 413, 415, 422, 429, 500, 501, 502, 503, 504:
		return status
	}
	return http.StatusBadGateway
}

// codeOfStatus turns an upstream's 401 into 4.03, since 4.01 would tell the client that its token is at fault.
func codeOfStatus(status int, method codes.Code) codes.Code {
	switch {
	case status == http.StatusCreated:
		return codes.Created
	case status/100 == 2 && method == codes.GET:
		return codes.Content
	case status/100 == 2 && method == codes.DELETE:
		return codes.Deleted
	case status/100 == 2:
		return codes.Changed
	case status == http.StatusUnauthorized:
		return codes.Forbidden
	case status == http.StatusGone:
		return codes.NotFound
	case slices.Contains([]int{403, 404, 405, 406, 409, 412, 413, 415, 422, 429, 500, 501, 503, 504}, status):
		return codes.Code(status/100<<5 | status%100)
	case status/100 == 4:
		return codes.BadRequest
	}
	return codes.BadGateway
}

func setRequestHeaders(header http.Header, options message.Options) {
	if format, found := numberOf(options, message.ContentFormat); found {
		header.Set("Content-Type", mediaTypeOf(format))
	}
	if format, found := numberOf(options, message.Accept); found {
		header.Set("Accept", mediaTypeOf(format))
	}
	if options.HasOption(message.IfNoneMatch) {
		header.Set("If-None-Match", "*")
	}
	tag, err := options.GetBytes(message.IfMatch)
	if err != nil {
		return
	}
	if len(tag) == 0 {
		header.Set("If-Match", "*")
		return
	}
	// A tag that the gateway has made never matches one of the upstream's, so the condition fails there, as it must.
	header.Set("If-Match", fmt.Sprintf(`"%x"`, tag))
}

// asCoAP maps an HTTP response. Max-Age is zero unless HTTP gives another, since CoAP's default would be a minute.
func asCoAP(response *http.Response, body []byte, method codes.Code) message.Message {
	out := message.Message{Code: codeOfStatus(response.StatusCode, method), Payload: body}
	if contentType := response.Header.Get("Content-Type"); len(body) > 0 && contentType != "" {
		format, _ := formatOf(contentType)
		out.Options = coapmsg.WithNumber(out.Options, message.ContentFormat, format)
	}
	var age uint32
	_, directive, _ := strings.Cut(response.Header.Get("Cache-Control"), "max-age=")
	_, _ = fmt.Sscanf(cmp.Or(response.Header.Get("Retry-After"), directive), "%d", &age)
	out.Options = coapmsg.WithNumber(out.Options, message.MaxAge, age)
	return out
}
