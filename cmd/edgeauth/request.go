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
	"github.com/edgeauth/edgeauth/internal/fileio"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
)

// maxBodyBytes is the limit for a body that is held in memory, to be signed or to be printed as JSON.
const maxBodyBytes = 64 * fileio.MiB

type requestFlags struct {
	method, data, contentType string
	headers                   []string
	raw                       bool
	timeout                   time.Duration
}

// A reply is a response of either protocol.
type reply struct {
	// status is "200" or "2.05".
	status    string
	succeeded bool
	body      io.ReadCloser
}

func (a *app) requestCommand() *cobra.Command {
	var who clientFlags
	var what requestFlags
	command := &cobra.Command{
		Use:   "request URL",
		Short: "Get a token, prove its key, and fetch a protected resource",
		Long: `Get a token, prove its key, and fetch a protected resource over https, coaps (DTLS) or coap (OSCORE).
The body goes to standard output, CBOR as JSON. Any status but success exits with 1.`,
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
	flags.StringArrayVarP(&what.headers, "header", "H", nil, "HTTP header, as `\"Name: value\"` (repeatable); a signed request covers it")
	flags.BoolVar(&what.raw, "raw", false, "print CBOR as it came")
	durationFlag(command, &what.timeout, "timeout", 30*time.Second, "time limit of the whole exchange")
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

var senders = map[string]func(context.Context, *client.Client, requestFlags, string, []byte) (*reply, error){
	"https": sendHTTP, "http": sendHTTP, "coaps": sendCoAP, "coap": sendCoAP,
}

func (a *app) request(ctx context.Context, who *clientFlags, what requestFlags, target *url.URL) error {
	body, err := a.requestBody(what.data)
	if err != nil {
		return err
	}
	if what.method = strings.ToUpper(what.method); what.data != "" || who.config.Carrier == client.InForm {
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
	if err := a.printReply(answer); err != nil || answer.succeeded {
		return err
	}
	return fmt.Errorf("the server answered %s", answer.status)
}

func (a *app) requestBody(data string) ([]byte, error) {
	path, isFile := strings.CutPrefix(data, "@")
	if !isFile {
		return []byte(data), nil
	}
	return a.readInput(path, maxBodyBytes)
}

func (a *app) printReply(answer *reply) error {
	if !a.json {
		_, err := io.Copy(a.stdout, answer.body)
		return err
	}
	body, err := fileio.ReadAll("the response", answer.body, maxBodyBytes)
	if errors.Is(err, fileio.ErrTooLarge) {
		return fmt.Errorf("%w; without --json there is no limit", err)
	}
	if err != nil {
		return err
	}
	printed := struct {
		Status string          `json:"status"`
		Body   json.RawMessage `json:"body,omitempty"`
		Binary string          `json:"body_base64url,omitempty"`
	}{Status: answer.status}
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

func sendHTTP(ctx context.Context, requester *client.Client, what requestFlags, target string, body []byte) (*reply, error) {
	request, err := http.NewRequestWithContext(ctx, what.method, target, bytes.NewReader(body))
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
	response, err := requester.RoundTrip(request) //nolint:bodyclose // the reply takes it over
	if err != nil {
		return nil, err
	}
	return &reply{strconv.Itoa(response.StatusCode), response.StatusCode/100 == 2, response.Body}, nil
}

var coapMethods = map[string]codes.Code{
	"GET": codes.GET, "POST": codes.POST, "PUT": codes.PUT, "DELETE": codes.DELETE, "FETCH": codes.FETCH, "PATCH": codes.PATCH, "IPATCH": codes.IPATCH,
}

func sendCoAP(ctx context.Context, requester *client.Client, what requestFlags, target string, body []byte) (*reply, error) {
	request := client.CoAPRequest{Method: coapMethods[what.method], URL: target, Body: body}
	if request.Method == 0 || len(what.headers) > 0 {
		return nil, usagef("CoAP has no headers, and only the methods GET, POST, PUT, DELETE, FETCH, PATCH and iPATCH")
	}
	if number, err := strconv.ParseUint(what.contentType, 10, 16); err == nil {
		request.ContentFormat = message.MediaType(number)
	} else if what.contentType != "" && what.contentType != "text/plain" {
		if request.ContentFormat, err = message.ToMediaType(what.contentType); err != nil {
			return nil, usagef("%q has no known CoAP Content-Format; give its number", what.contentType)
		}
	}
	response, err := requester.CoAP(ctx, request)
	if err != nil {
		return nil, err
	}
	body = response.Body
	if format, _ := response.Options.ContentFormat(); !what.raw && strictcbor.Value(body).Check() == nil {
		if names, isCBOR := map[message.MediaType]labels{message.AppCBOR: nil, ace.ContentFormat: refusalLabels}[format]; isCBOR {
			body = append(names.show(body), '\n')
		}
	}
	return &reply{coapStatus(response.Code), response.Code>>5 == 2, io.NopCloser(bytes.NewReader(body))}, nil
}

func coapStatus(code codes.Code) string { return fmt.Sprintf("%d.%02d", code>>5, code&31) }
