package coap

import (
	"bytes"
	"cmp"
	"context"
	"log/slog"
	"net"
	"strings"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
)

// SetResponse fails only if the client asked for no response, so its error is dropped throughout.

func writeCBOR[Body any](w mux.ResponseWriter, code codes.Code, format message.MediaType, body Body) {
	encoded, err := strictcbor.Marshal(body)
	if err != nil {
		diagnose(w, codes.InternalServerError, "")
		return
	}
	_ = w.SetResponse(code, format, bytes.NewReader(encoded))
}

// diagnose answers with plain text and no Content-Format (RFC 7252 §5.5.2).
func diagnose(w mux.ResponseWriter, code codes.Code, text string) {
	if err := w.SetResponse(code, message.TextPlain, nil); err != nil {
		return
	}
	w.Message().SetBody(strings.NewReader(text))
}

// refuse answers with code and body, unless the refusal calls for a code of its own.
func (s *Server) refuse(w mux.ResponseWriter, code codes.Code, refusal *core.Error, body ace.Refusal) {
	switch {
	case refusal.Code == core.ServerError:
		code = codes.InternalServerError
		body = ace.Refusal{}
	case refusal.Code == core.TemporarilyUnavailable:
		code = codes.ServiceUnavailable
		body = ace.Refusal{}
	case refusal.Reason == core.TooLarge:
		code = codes.RequestEntityTooLarge
	}
	s.logRefusal(w, code, refusal)
	body.Description = cmp.Or(body.Description, refusal.Hint)
	writeCBOR(w, code, ace.ContentFormat, body)
}

func (s *Server) logRefusal(w mux.ResponseWriter, code codes.Code, refusal *core.Error) {
	level := slog.LevelDebug
	if refusal.Code == core.ServerError {
		level = slog.LevelError
	}
	host, _, _ := net.SplitHostPort(w.Conn().RemoteAddr().String())
	s.config.Observe.Tell(core.Event{
		Kind:      core.Refused,
		Transport: "coap",
		Remote:    host,
		ClientID:  refusal.ClientID,
		Refusal:   refusal,
	})
	s.config.Logger.Log(context.Background(), level, "CoAP request refused",
		"remote", w.Conn().RemoteAddr(), "code", code, "error", refusal)
}

// readBody returns a request's body, up to MaxBodyBytes. A body in one datagram has not been checked yet.
func (s *Server) readBody(r *mux.Message) ([]byte, error) {
	body, err := bodyOf(r.Message)
	if len(body) > s.config.MaxBodyBytes {
		refusal := core.Refuse(core.InvalidRequest, "the body is over the limit of %d bytes", s.config.MaxBodyBytes)
		return nil, refusal.Because(core.TooLarge)
	}
	return body, err
}
