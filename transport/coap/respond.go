package coap

import (
	"bytes"
	"cmp"
	"context"
	"log/slog"
	"net"
	"slices"
	"strings"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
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

// readBody returns a request's body, up to MaxBodyBytes. go-coap applies that limit only to a body in blocks.
func (s *Server) readBody(r *mux.Message) ([]byte, error) {
	body, err := r.ReadBody()
	if len(body) > s.config.MaxBodyBytes {
		refusal := core.Refuse(core.InvalidRequest, "the body is over the limit of %d bytes", s.config.MaxBodyBytes)
		return nil, refusal.Because(core.TooLarge)
	}
	return body, err
}

// tooLarge returns the answer to a datagram that is too large for a peer to read, or nil for no answer. A confirmable
// request gets 4.13, with a Block1 option that asks for blocks of 1,024 bytes (RFC 7959 §2.9.3).
func tooLarge(request []byte) []byte {
	// The high four bits of the first byte are the version and the type, and the low four are the token's length.
	const confirmable, acknowledgement = 0x40, 0x60
	tokenLength := request[0] & 0x0f
	isConfirmableRequest := request[0]&0xf0 == confirmable && coapmsg.IsRequest(codes.Code(request[1]))
	if !isConfirmableRequest || tokenLength > message.MaxTokenSize {
		return nil
	}
	start := []byte{acknowledgement | tokenLength, byte(codes.RequestEntityTooLarge)}
	messageIDAndToken := request[2 : 4+tokenLength]
	block1 := []byte{0xd1, byte(message.Block1) - 13, 6} // an extended option number, and one byte for the size
	return slices.Concat(start, messageIDAndToken, block1)
}
