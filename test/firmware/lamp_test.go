package firmware_test

import (
	"context"
	"strings"
	"sync"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// permissions are those of the lamp's usual client.
const permissions = "GET+PUT:/lamp,POST:/count,GET:/missing,GET:/lamp?a=b%20c"

// A lamp is the application of a resource server, which may be the C server or the node. GET and PUT /lamp read and
// write its state. POST /count counts how often it has got each payload, and returns the payload.
type lamp struct {
	mu     sync.Mutex
	state  string
	counts map[string]int
	// observers are those at the node. The C server keeps its own.
	observers []observer
	sequence  uint32
}

type observer struct {
	ctx   context.Context
	conn  mux.Conn
	token message.Token
}

func newLamp() *lamp { return &lamp{state: "off", counts: map[string]int{}} }

func (l *lamp) serve(method codes.Code, path, payload string) (_ codes.Code, body string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	path, query, _ := strings.Cut(path, "?")
	switch {
	case path == "/count":
		l.counts[payload]++
		return codes.Changed, payload
	case path != "/lamp":
		return codes.NotFound, ""
	case method == codes.PUT:
		l.state = payload
		return codes.Changed, ""
	}
	return codes.Content, l.state + query
}

// set changes the state, and notifies nobody.
func (l *lamp) set(state string) { l.serve(codes.PUT, "/lamp", state) }

func (l *lamp) count(payload string) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.counts[payload]
}

// ServeCOAP serves the lamp at the node.
func (l *lamp) ServeCOAP(w mux.ResponseWriter, r *mux.Message) {
	path := kit.Must(r.Path())
	if queries, err := r.Queries(); err == nil {
		path += "?" + strings.ReplaceAll(strings.Join(queries, "&"), " ", "%20")
	}
	// An observer is added before the state is read, so that it misses no change.
	value, err := r.Observe()
	registers := err == nil && value == 0
	if registers {
		l.mu.Lock()
		l.observers = append(l.observers, observer{r.Context(), w.Conn(), r.Token()})
		l.mu.Unlock()
	}
	payload := string(kit.Must(r.ReadBody()))
	code, body := l.serve(r.Code(), path, payload)
	_ = w.SetResponse(code, message.TextPlain, strings.NewReader(body))
	if registers {
		w.Message().SetObserve(0)
	}
	if r.Code() == codes.PUT {
		l.notify()
	}
}

func (l *lamp) notify() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.sequence++
	for _, o := range l.observers {
		m := o.conn.AcquireMessage(o.ctx)
		m.SetCode(codes.Content)
		m.SetToken(o.token)
		m.SetObserve(l.sequence)
		m.SetBody(strings.NewReader(l.state))
		go func() { _ = o.conn.WriteMessage(m) }()
	}
}
