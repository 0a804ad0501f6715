package core

// An EventKind says what happened in an [Event].
type EventKind string

// The kinds.
const (
	Issued  EventKind = "issued"
	Revoked EventKind = "revoked"
	// Admitted and Refused come from a transport, once for each request.
	Admitted       EventKind = "admitted"
	Refused        EventKind = "refused"
	UpstreamFailed EventKind = "upstream_failed"
	// Decided is a person's consent or denial.
	Decided      EventKind = "decided"
	Administered EventKind = "administered"
)

// An Event is an entry for the audit log and the metrics. It holds no secret and no token.
// Fields that do not apply are zero.
type Event struct {
	Kind EventKind
	// Action adds detail to Kind: the operation, the decision, or how a token came to be issued.
	Action string
	// Transport is "http" or "coap", and Remote the sender's address.
	Transport, Remote string
	// Target is what an action was about, such as a client, a key or a route.
	Target            string
	ClientID, Subject string
	Audience, TokenID string
	Scope             Scope
	Format            Format
	Proof             ProofKind
	// Refusal's Hint may quote what an unauthenticated client sent; see [Error.Redacted].
	Refusal *Error
	Failed  bool
}

// An Observer is told of events. It must be quick, and safe for concurrent use.
type Observer func(Event)

// Tell calls o, unless it is nil.
func (o Observer) Tell(event Event) {
	if o != nil {
		o(event)
	}
}
