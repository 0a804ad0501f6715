package natskv

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
)

// An apiError is JetStream's refusal.
type apiError struct {
	Code        int    `json:"err_code"`
	Description string `json:"description"`
}

// The codes that callers tell apart.
const (
	accountFull      = 10002
	serverFull       = 10023
	noMessage        = 10037
	messageTooLarge  = 10054
	noStream         = 10059
	wrongSequence    = 10071
	storeFailed      = 10077
	sequenceInFlight = 10164
	incompleteBatch  = 10176
	tooManyBatches   = 10210
)

func (e *apiError) Error() string { return "NATS refuses: " + e.Description }

func codeOf(err error) int {
	if refusal, ok := errors.AsType[*apiError](err); ok {
		return refusal.Code
	}
	return 0
}

// A reply has the members of all the answers that this package reads.
type reply struct {
	Error    *apiError       `json:"error"`
	Sequence uint64          `json:"seq"`
	Time     time.Time       `json:"ts"`
	Config   json.RawMessage `json:"config"`
	State    streamState     `json:"state"`
	Cluster  replicaGroup    `json:"cluster"`
	Message  struct {
		Subject  string `json:"subject"`
		Sequence uint64 `json:"seq"`
		Data     []byte `json:"data"`
	} `json:"message"`
}

func (c *Conn) request(message *nats.Msg) (*reply, error) {
	conn, err := c.connected()
	if err != nil {
		return nil, err
	}
	return requestOn(conn, message)
}

func requestOn(conn *nats.Conn, message *nats.Msg) (*reply, error) {
	response, err := conn.RequestMsg(message, Timeout)
	if err != nil {
		return nil, explainFailure(conn, err)
	}
	answer := new(reply)
	isStaged := message.Header.Get("Nats-Batch-Id") != "" && message.Header.Get("Nats-Batch-Commit") == ""
	if isStaged && len(response.Data) == 0 { // that is how the server accepts it
		return answer, nil
	}
	if err := json.Unmarshal(response.Data, answer); err != nil {
		return nil, err
	}
	if answer.Error != nil {
		return nil, answer.Error
	}
	return answer, nil
}

// explainFailure names the cause of an error of nats.go's own.
func explainFailure(conn *nats.Conn, err error) error {
	if errors.Is(err, nats.ErrNoResponders) || errors.Is(err, nats.ErrTimeout) {
		return fmt.Errorf("JetStream is off, has no quorum, or does not permit this user (%w)", err)
	}
	cause := conn.LastError()
	if !errors.Is(err, nats.ErrConnectionClosed) || cause == nil {
		return err
	}
	// nats.go has no value for these two errors, only the server's text.
	text := strings.ToLower(cause.Error())
	if strings.Contains(text, "maximum payload") || strings.Contains(text, "maximum control line") {
		return fmt.Errorf("%w, so NATS has closed the connection (%w)", ErrTooLarge, cause)
	}
	return fmt.Errorf("NATS has closed the connection (%w)", cause)
}

func apiMessage[Body any](subject string, body Body) *nats.Msg {
	data, _ := json.Marshal(body) // these hold only numbers and strings
	return &nats.Msg{Subject: "$JS.API." + subject, Data: data}
}
