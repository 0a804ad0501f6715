package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/internal/defaults"
	"github.com/edgeauth/edgeauth/internal/fileio"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
)

// maxBodyBytes is the limit for a body that is held in memory, to be signed or to be printed as JSON.
const maxBodyBytes = 64 * fileio.MiB

type requestFlags struct {
	method, data, contentType string
	headers                   []string
	raw, include, verbose     bool
	timeout                   time.Duration
}

// A reply is a response of either protocol.
type reply struct {
	// status is "200" or "2.05".
	status    string
	succeeded bool
	// sent is the head of the request, and received that of the response.
	sent, received head
	body           io.ReadCloser
	// needsNewline is set for a CoAP diagnostic, which is a line of text without its end (RFC 7252 §5.5.2).
	needsNewline bool
}

func (a *app) requestCommand() *cobra.Command {
	var who clientFlags
	var what requestFlags
	command := &cobra.Command{
		Use:   "request URL",
		Short: "Get a token, prove possession of its key, and fetch a protected resource",
		Long: `Get a token, prove possession of its key, and fetch a protected resource over https,
coaps (DTLS) or coap (OSCORE). The response body goes to standard output; CBOR is printed as JSON.
The exit status is 1 unless the server answers with success.`,
		Example: `  edgeauth request --credentials sensor-1.json https://localhost:8443/whoami
  edgeauth request --credentials sensor-1.json --proof pop https://localhost:8443/whoami
  edgeauth request --credentials sensor-1.json -X PUT -d on coaps://127.0.0.1/lamp`,
		Args: cobra.ExactArgs(1),
	}
	who.register(command)
	flags := command.Flags()
	flags.StringVarP(&what.method, "method", "X", "", "request `method` (default GET, or POST with --data)")
	flags.StringVarP(&what.data, "data", "d", "", "request `body`, or @FILE, or @- for standard input; up to 64 MiB")
	flags.StringVar(&what.contentType, "content-type", "", "media `type` of the body; over CoAP also a number")
	flags.StringArrayVarP(&what.headers, "header", "H", nil,
		"HTTP header, as `\"Name: value\"` (repeatable); a signed request covers it")
	flags.BoolVar(&what.raw, "raw", false, "print CBOR as binary, and not as JSON")
	flags.BoolVarP(&what.include, "include", "i", false, "print the response's status and headers before its body")
	flags.BoolVarP(&what.verbose, "verbose", "v", false,
		"print the headers of the request and the response on standard error, without secrets")
	durationFlag(command, &what.timeout, "timeout", defaults.RequestTimeout, "time limit of the whole exchange")
	command.RunE = a.action(func(ctx context.Context, args []string) error {
		target, err := url.Parse(args[0])
		if err != nil || target.Hostname() == "" || senders[target.Scheme] == nil {
			return usagef("%q must be an https, http, coaps or coap URL", args[0])
		}
		ctx, cancel := context.WithTimeout(ctx, what.timeout)
		defer cancel()
		return a.request(ctx, &who, what, target)
	})
	return command
}

// senders has the function that sends a request, for each URL scheme.
var senders = map[string]func(context.Context, *client.Client, requestFlags, string, []byte) (*reply, error){
	"https": sendHTTP,
	"http":  sendHTTP,
	"coaps": sendCoAP,
	"coap":  sendCoAP,
}

func (a *app) request(ctx context.Context, who *clientFlags, what requestFlags, target *url.URL) error {
	body, err := a.requestBody(what.data)
	if err != nil {
		return err
	}
	what.method = strings.ToUpper(what.method)
	if what.data != "" || who.config.Carrier == client.InForm {
		what.method = cmp.Or(what.method, http.MethodPost)
	}
	what.method = cmp.Or(what.method, http.MethodGet)
	for _, header := range what.headers {
		name, _, _ := strings.Cut(header, ":")
		who.config.SignedHeaders = append(who.config.SignedHeaders, name)
	}
	requester, err := a.newClient(ctx, who, target)
	if err != nil {
		return err
	}
	defer func() { _ = requester.Close() }()
	answer, err := senders[target.Scheme](ctx, requester, what, target.String(), body)
	if err != nil {
		return err
	}
	defer func() { _ = answer.body.Close() }()
	if what.verbose {
		_, _ = fmt.Fprint(a.stderr, answer.sent.withoutSecrets().format("> "))
		_, _ = fmt.Fprint(a.stderr, answer.received.withoutSecrets().format("< "))
	}
	printReply := a.printText
	if a.json {
		printReply = a.printJSON
	}
	if err := printReply(answer, what.include); err != nil {
		return err
	}
	if !answer.succeeded {
		return fmt.Errorf("the server answered %s", answer.status)
	}
	return nil
}

func (a *app) requestBody(data string) ([]byte, error) {
	path, isFile := strings.CutPrefix(data, "@")
	if !isFile {
		return []byte(data), nil
	}
	return a.readInput(path, maxBodyBytes)
}

func (a *app) printText(answer *reply, withHead bool) error {
	var before, after string
	if withHead {
		before = answer.received.format("")
	}
	if answer.needsNewline {
		after = "\n"
	}
	_, err := io.Copy(a.stdout, io.MultiReader(strings.NewReader(before), answer.body, strings.NewReader(after)))
	return err
}

func (a *app) printJSON(answer *reply, withHead bool) error {
	body, err := fileio.ReadAll("the response", answer.body, maxBodyBytes)
	if errors.Is(err, fileio.ErrTooLarge) {
		return fmt.Errorf("%w; without --json there is no limit", err)
	}
	if err != nil {
		return err
	}
	printed := struct {
		Status  string          `json:"status"`
		Headers http.Header     `json:"headers,omitempty"`
		Body    json.RawMessage `json:"body,omitempty"`
		Binary  string          `json:"body_base64url,omitempty"`
	}{Status: answer.status}
	if withHead {
		printed.Headers = answer.received.fields
	}
	switch {
	case !utf8.Valid(body):
		printed.Binary = b64.Encode(body)
	case json.Valid(body):
		printed.Body = body
	default:
		printed.Body = toJSON(string(body))
	}
	return output(a, printed, nil)
}

func sendHTTP(
	ctx context.Context, requester *client.Client, what requestFlags, target string, body []byte,
) (*reply, error) {
	var sent sentHeaders
	request, err := http.NewRequestWithContext(sent.record(ctx), what.method, target, bytes.NewReader(body))
	if err != nil {
		return nil, usageError{err}
	}
	for _, header := range what.headers {
		name, value, found := strings.Cut(header, ":")
		if !found {
			return nil, usagef("the header %q must be written as \"Name: value\"", header)
		}
		request.Header.Add(name, strings.TrimSpace(value))
	}
	if what.contentType != "" {
		request.Header.Set("Content-Type", what.contentType)
	}
	response, err := requester.RoundTrip(request) //nolint:bodyclose // the caller closes the reply's body
	if err != nil {
		return nil, err
	}
	return &reply{
		status:    strconv.Itoa(response.StatusCode),
		succeeded: response.StatusCode/100 == 2,
		sent:      head{what.method + " " + request.URL.RequestURI() + " " + response.Proto, sent.latest()},
		received:  head{response.Proto + " " + response.Status, response.Header},
		body:      response.Body,
	}, nil
}

var coapMethods = map[string]codes.Code{
	"GET":    codes.GET,
	"POST":   codes.POST,
	"PUT":    codes.PUT,
	"DELETE": codes.DELETE,
	"FETCH":  codes.FETCH,
	"PATCH":  codes.PATCH,
	"IPATCH": codes.IPATCH,
}

func sendCoAP(
	ctx context.Context, requester *client.Client, what requestFlags, target string, body []byte,
) (*reply, error) {
	request := client.CoAPRequest{Method: coapMethods[what.method], URL: target, Body: body}
	if request.Method == 0 || len(what.headers) > 0 {
		return nil, usagef("CoAP has no headers, and only the methods GET, POST, PUT, DELETE, FETCH, PATCH and iPATCH")
	}
	contentFormat, err := parseContentFormat(what.contentType)
	if err != nil {
		return nil, err
	}
	request.ContentFormat = contentFormat
	response, err := requester.CoAP(ctx, request)
	if err != nil {
		return nil, err
	}
	printed := response.Body
	if !what.raw {
		format, _ := response.Options.ContentFormat()
		printed = readableBody(format, response.Body)
	}
	sent := head{coapmsg.MethodName(request.Method) + " " + target, http.Header{}}
	if len(body) > 0 {
		sent.fields.Set("Content-Format", strconv.Itoa(int(contentFormat)))
	}
	status := coapStatus(response.Code)
	succeeded := coapmsg.IsSuccess(response.Code)
	isOpenLine := len(printed) > 0 && utf8.Valid(printed) && !bytes.HasSuffix(printed, []byte("\n"))
	return &reply{
		status:       status,
		succeeded:    succeeded,
		sent:         sent,
		received:     head{"CoAP " + status + " " + response.Code.String(), optionFields(response.Options)},
		body:         io.NopCloser(bytes.NewReader(printed)),
		needsNewline: !succeeded && !what.raw && isOpenLine,
	}, nil
}

// parseContentFormat takes a media type or the number of a CoAP Content-Format.
func parseContentFormat(text string) (message.MediaType, error) {
	if text == "" || text == "text/plain" {
		return message.TextPlain, nil
	}
	if number, err := strconv.ParseUint(text, 10, 16); err == nil {
		return message.MediaType(number), nil
	}
	format, err := message.ToMediaType(text)
	if err != nil {
		return 0, usagef("%q has no known CoAP Content-Format; give its number", text)
	}
	return format, nil
}

// readableBody converts a CBOR body to JSON, and returns any other body unchanged.
func readableBody(format message.MediaType, body []byte) []byte {
	isCBOR := format == message.AppCBOR || format == ace.ContentFormat
	if !isCBOR || strictcbor.Value(body).Check() != nil {
		return body
	}
	var names labels
	if format == ace.ContentFormat {
		names = refusalLabels
	}
	return append(names.show(body), '\n')
}

func coapStatus(code codes.Code) string { return fmt.Sprintf("%d.%02d", code>>5, code&31) }
