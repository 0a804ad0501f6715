package core

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// A Code is an OAuth error code.
type Code string

// The codes of RFC 6749, 6750, 8707, 9200 and 9449, and of the key distribution draft.
const (
	InvalidRequest         Code = "invalid_request"
	InvalidClient          Code = "invalid_client"
	InvalidGrant           Code = "invalid_grant"
	InvalidScope           Code = "invalid_scope"
	InvalidTarget          Code = "invalid_target"
	InvalidTokenType       Code = "invalid_token_type"
	AccessDenied           Code = "access_denied"
	UnauthorizedClient     Code = "unauthorized_client"
	UnsupportedGrantType   Code = "unsupported_grant_type"
	UnsupportedPoPKey      Code = "unsupported_pop_key"
	IncompatibleProfiles   Code = "incompatible_ace_profiles"
	InvalidToken           Code = "invalid_token"
	InsufficientScope      Code = "insufficient_scope"
	InvalidDPoPProof       Code = "invalid_dpop_proof"
	UseDPoPNonce           Code = "use_dpop_nonce"
	ServerError            Code = "server_error"
	TemporarilyUnavailable Code = "temporarily_unavailable"
)

// The codes of authorization requests (RFC 6749 §4.1.2.1, RFC 9101 §7), of
// devices (RFC 8628 §3.5) and of registration (RFC 7591 §3.2.2).
const (
	UnsupportedResponseType Code = "unsupported_response_type"
	InvalidRequestURI       Code = "invalid_request_uri"
	InvalidRequestObject    Code = "invalid_request_object"
	AuthorizationPending    Code = "authorization_pending"
	SlowDown                Code = "slow_down"
	ExpiredToken            Code = "expired_token"
	InvalidRedirectURI      Code = "invalid_redirect_uri"
	InvalidClientMetadata   Code = "invalid_client_metadata"
	InvalidStatement        Code = "invalid_software_statement"
	UnapprovedStatement     Code = "unapproved_software_statement"
)

// A Reason tells apart refusals that share a Code, where a protocol answers them differently.
type Reason string

// The reasons. Most errors have none.
const (
	NoToken       Reason = "no_token"
	Malformed     Reason = "malformed"
	TooLarge      Reason = "too_large"
	StaleNonce    Reason = "stale_nonce"
	UnknownKey    Reason = "unknown_key"
	WrongAudience Reason = "wrong_audience"
	WrongMethod   Reason = "wrong_method"
	CursorAhead   Reason = "cursor_ahead"
	// Throttled says that the sender has exceeded a rate limit.
	Throttled Reason = "throttled"
	// QuotaFull says that a client, a person or an issuer has as many stored records as it may.
	QuotaFull Reason = "quota_full"
	// CutOff says that the server's list of revocations is too old, so it accepts no token.
	CutOff Reason = "cut_off"
)

// An Error is a refusal. Transports map it to their protocol and decide nothing.
type Error struct {
	Code   Code
	Reason Reason
	// Hint tells the caller what to fix. It is safe to send, in a header too.
	Hint string
	// Cause is for the operator's log alone.
	Cause error
	// ClientID is set if the refusal came after the client was known.
	ClientID string

	// format and args made Hint.
	format string
	args   []any
}

const maxHintBytes = 200

// Refuse returns an Error whose hint is formatted as by fmt.Sprintf. A hint can quote what an attacker
// sent, so it is truncated and limited to the characters of RFC 6749 §5.2.
func Refuse(code Code, format string, args ...any) *Error {
	hint := strings.Map(toQuotable, fmt.Sprintf(format, args...))
	return &Error{Code: code, Hint: truncateHint(hint), format: format, args: args}
}

func truncateHint(hint string) string { return hint[:min(len(hint), maxHintBytes)] }

func toQuotable(r rune) rune {
	switch {
	case r == '"':
		return '\''
	case !isQuotable(r):
		return '?'
	}
	return r
}

// isQuotable reports whether r can stand in an HTTP quoted string unescaped.
func isQuotable(r rune) bool { return ' ' <= r && r <= '~' && r != '"' && r != '\\' }

// Because sets the Reason and returns e.
func (e *Error) Because(reason Reason) *Error {
	e.Reason = reason
	return e
}

// Recoded returns a copy with another code.
func (e *Error) Recoded(code Code) *Error {
	recoded := *e
	recoded.Code = code
	return &recoded
}

// About returns a copy whose hint starts with the name of the parameter that was refused.
func (e *Error) About(parameter string) *Error {
	about := *e
	about.Hint = truncateHint(parameter + ": " + e.Hint)
	about.format = parameter + ": " + e.format
	return &about
}

// For returns a copy that names the client.
func (e *Error) For(clientID string) *Error {
	named := *e
	named.ClientID = clientID
	return &named
}

// Redacted returns the hint for a log. It replaces every quoted value except numbers with "...",
// since a client can put a secret into any parameter by mistake.
func (e *Error) Redacted() string {
	args := slices.Clone(e.args)
	for i, arg := range args {
		switch arg.(type) {
		case int, int64, uint64:
		default:
			args[i] = "..."
		}
	}
	return fmt.Sprintf(e.format, args...)
}

// CausedBy sets the Cause and returns e.
func (e *Error) CausedBy(cause error) *Error {
	e.Cause = cause
	return e
}

// AsError returns the refusal in err. Any other error becomes the private cause of a ServerError.
func AsError(err error) *Error {
	if refusal, ok := errors.AsType[*Error](err); ok {
		return refusal
	}
	return Refuse(ServerError, "the server failed; its log has the cause").CausedBy(err)
}

func (e *Error) Error() string {
	if e.Cause != nil {
		return fmt.Sprintf("%s: %s: %v", e.Code, e.Hint, e.Cause)
	}
	return fmt.Sprintf("%s: %s", e.Code, e.Hint)
}

func (e *Error) Unwrap() error { return e.Cause }
