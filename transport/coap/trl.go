package coap

import (
	"bytes"
	"context"
	"errors"
	"math"
	"strconv"
	"strings"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
)

const (
	trlFormat     message.MediaType = 262
	problemFormat message.MediaType = 257
	// sha256ID starts a token hash (RFC 6920 §6).
	sha256ID = 1
)

// The errors of RFC 9770 §13.
const (
	invalidValue = iota
	invalidParameters
	cursorOutOfBound
)

// A trlProblem is the error response of the token revocation list, or TRL (RFC 9770 §6.1).
type trlProblem struct {
	Detail string `cbor:"-2,keyasint"`
	Cause  struct {
		ID int `cbor:"0,keyasint"`
		// Cursor is left out if it is nil, and is null if it points to nil.
		Cursor **uint64 `cbor:"1,keyasint,omitzero"`
	} `cbor:"1,keyasint"`
}

func newProblem(id int, detail string) *trlProblem {
	problem := &trlProblem{Detail: detail}
	problem.Cause.ID = id
	return problem
}

// parseTRLQuery reads the query parameters diff and cursor, and ignores others (RFC 9770 §6.3).
func parseTRLQuery(arguments []string) (query core.TRLQuery, _ *trlProblem) {
	var cursor *string
	for _, argument := range arguments {
		name, value, _ := strings.Cut(argument, "=")
		switch name {
		case "cursor":
			cursor = &value
		case "diff":
			most, err := strconv.ParseUint(value, 10, 64)
			if err != nil && !errors.Is(err, strconv.ErrRange) {
				return query, newProblem(invalidValue, "diff must be 0 or a positive integer")
			}
			query.Diff = true
			query.Most = most
		}
	}
	if cursor == nil {
		return query, nil
	}
	if !query.Diff {
		return query, newProblem(invalidParameters, "cursor needs diff")
	}
	index, err := strconv.ParseUint(*cursor, 10, 64)
	if err != nil {
		problem := newProblem(invalidValue, "cursor must be from 0 to "+strconv.FormatUint(math.MaxUint64, 10))
		problem.Cause.Cursor = new(*uint64)
		return query, problem
	}
	query.Cursor = &index
	return query, nil
}

// A trlSource returns the current answer to one client's query.
type trlSource func(context.Context) (*core.TRLAnswer, error)

// serveTRL answers a query of the token revocation list, and starts an observation if the client asks for one.
func (s *Server) serveTRL(w mux.ResponseWriter, r *mux.Message) {
	requester := peerOf(w).role.client
	if requester == nil {
		s.refuseClient(w, errNoClient())
		return
	}
	arguments, _ := r.Queries()
	query, problem := parseTRLQuery(arguments)
	if problem != nil {
		query = core.TRLQuery{} // the error response may need the last index, which any answer has
	}
	ask := func(ctx context.Context) (*core.TRLAnswer, error) {
		return s.config.Manager.RevokedTokens(ctx, *requester, query)
	}
	answer, err := ask(r.Context())
	if err != nil {
		s.refuseTRL(w, core.AsError(err))
		return
	}
	if problem != nil {
		if problem.Cause.Cursor != nil {
			*problem.Cause.Cursor = answer.Cursor
		}
		writeCBOR(w, codes.BadRequest, problemFormat, problem)
		return
	}
	body := encodeTRL(query, answer)
	_ = w.SetResponse(codes.Content, trlFormat, bytes.NewReader(body))
	w.Message().SetOptionBytes(message.ETag, etagOf(digestOf(body)))
	if c := callOf(r); c != nil && c.observation != nil {
		w.Message().SetObserve(s.nextObserveValue())
		c.observation.trl.Store(&trlWatch{query: query, ask: ask, sent: digestOf(body)})
	}
}

func (s *Server) refuseTRL(w mux.ResponseWriter, refusal *core.Error) {
	if refusal.Reason == core.CursorAhead {
		writeCBOR(w, codes.BadRequest, problemFormat, newProblem(cursorOutOfBound, refusal.Hint))
		return
	}
	s.refuseClient(w, refusal)
}

// namedHashes puts the ID of the hash algorithm before each hash.
func namedHashes(hashes []core.TokenHash) [][]byte {
	named := make([][]byte, len(hashes))
	for i, hash := range hashes {
		named[i] = append([]byte{sha256ID}, hash[:]...)
	}
	return named
}

// A trlResponse answers a full query or a diff query (RFC 9770 §7 to §9). Nil members are left out, except Cursor.
type trlResponse struct {
	Full    [][]byte      `cbor:"0,keyasint,omitzero"`
	Updates [][2][][]byte `cbor:"1,keyasint,omitzero"`
	Cursor  *uint64       `cbor:"2,keyasint"`
	More    *bool         `cbor:"3,keyasint,omitzero"`
}

func encodeTRL(query core.TRLQuery, answer *core.TRLAnswer) []byte {
	response := trlResponse{Full: namedHashes(answer.Full), Cursor: answer.Cursor}
	if query.Diff {
		response.Full = nil
		response.Updates = make([][2][][]byte, len(answer.Updates))
		response.More = &answer.More
	}
	for i, update := range answer.Updates {
		response.Updates[i] = [2][][]byte{namedHashes(update.Removed), namedHashes(update.Added)}
	}
	encoded, _ := strictcbor.Marshal(response) // it holds nothing that could fail
	return encoded
}
