package coap

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
)

const (
	// blockTimeout covers a block's retransmissions on a lossy link (RFC 7252 §4.8.2).
	blockTimeout = 45 * time.Second
	// maxTransfersOfPeer covers the concurrent requests and the notifications of a session or a context. Beyond it,
	// the oldest is evicted. An address has no such limit, since it may be that of a proxy.
	maxTransfersOfPeer = 16
	// transferOverhead is charged for each transfer beside its body.
	transferOverhead = 512
)

// A trust says which budget a peer's transfers are charged to.
type trust uint8

const (
	unverified trust = iota
	verified
	authenticated
)

// trust returns how much is known about the peer. The caller holds the lock.
func (p *peer) trust() trust {
	switch {
	case p.isAuthenticated():
		return authenticated
	case p.address.isVerified:
		return verified
	default:
		return unverified
	}
}

// A budget is one of the limits on the bytes of transfers. Uploads and downloads each have one for each trust.
type budget struct {
	trust    trust
	isUpload bool
}

func (b budget) limit() int {
	return [...]int{unverified: 2 << 20, verified: 8 << 20, authenticated: 16 << 20}[b.trust]
}

// A transfer is the body of an unfinished upload, or a response whose later blocks have yet to be fetched.
// Only lastUsed changes once it is kept.
type transfer struct {
	key transferKey
	// serial is that of the session or context whose limit it counts against, or zero.
	serial uint64
	trust  trust
	body   []byte
	// about must be the same in each request: an upload's Content-Format, or a hash of the body of a FETCH.
	about string
	// The next four are only for a download. hash is that of its body.
	hash    digest
	code    codes.Code
	options message.Options
	checks  *accessCheck

	shared   *sharedBody
	lastUsed time.Time
}

// A transferKey finds a transfer. Some clients keep their concurrent transfers apart only by the token, and others use
// a new token for each block. So a request continues the transfer with its token, or otherwise the latest one.
type transferKey struct {
	owner    peerName
	resource digest
	token    string
	isUpload bool
}

func (k transferKey) withoutToken() transferKey {
	k.token = ""
	return k
}

func (t *transfer) budget() budget { return budget{t.trust, t.key.isUpload} }

func (t *transfer) response() message.Message {
	return message.Message{Code: t.code, Options: t.options, Payload: t.body}
}

// A sharedBody is stored and charged once, however many devices download it at the same time.
type sharedBody struct {
	name  bodyName
	bytes []byte
	users int
}

// cost is at most an eighth of the budget, so that one firmware image leaves room for other transfers.
func (b *sharedBody) cost() int { return min(len(b.bytes), b.name.budget.limit()/8) }

type bodyName struct {
	budget budget
	hash   digest
}

// transfers are a socket's block-wise transfers in progress. They outlive an evicted peer. None is evicted for another
// peer's: under overload, each would be evicted before its end. Instead, new transfers get only half of a budget, which
// leaves room for those that have begun.
type transfers struct {
	mu    sync.Mutex
	byKey map[transferKey]*transfer
	// latest has the latest transfer for each key without its token.
	latest map[transferKey]*transfer
	// bySerial has the transfers of each session or context, oldest first.
	bySerial map[uint64][]*transfer
	bodies   map[bodyName]*sharedBody
	used     map[budget]int
}

func newTransfers() *transfers {
	return &transfers{
		byKey:    map[transferKey]*transfer{},
		latest:   map[transferKey]*transfer{},
		bySerial: map[uint64][]*transfer{},
		bodies:   map[bodyName]*sharedBody{},
		used:     map[budget]int{},
	}
}

// keep stores t in place of any transfer with its key, and reports whether there was room. mayUseReserve is for
// a transfer that would fail without it.
func (ts *transfers) keep(t *transfer, mayUseReserve bool, now time.Time) bool {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	ts.delete(ts.byKey[t.key])
	if owned := ts.bySerial[t.serial]; len(owned) >= maxTransfersOfPeer {
		ts.delete(owned[0])
	}
	name := bodyName{t.budget(), t.hash}
	limit := name.budget.limit()
	if isShared := ts.bodies[name] != nil; !isShared && !mayUseReserve {
		limit /= 2
	}
	if ts.used[name.budget] >= limit {
		return false
	}
	ts.charge(t, name)
	t.lastUsed = now
	ts.byKey[t.key] = t
	ts.latest[t.key.withoutToken()] = t
	if t.serial != 0 {
		ts.bySerial[t.serial] = append(ts.bySerial[t.serial], t)
	}
	return true
}

// charge adds t to its budget. The caller holds the lock.
func (ts *transfers) charge(t *transfer, name bodyName) {
	ts.used[name.budget] += transferOverhead
	t.shared = ts.bodies[name]
	if t.shared == nil {
		t.shared = &sharedBody{name: name, bytes: t.body}
		ts.used[name.budget] += t.shared.cost()
	}
	if !t.key.isUpload {
		ts.bodies[name] = t.shared
	}
	t.shared.users++
	t.body = t.shared.bytes
}

// lookUp returns the transfer that a request with this key continues, or nil. The caller holds the lock.
func (ts *transfers) lookUp(key transferKey) *transfer {
	return cmp.Or(ts.byKey[key], ts.latest[key.withoutToken()])
}

// find returns the transfer that a request with this key continues, or nil.
func (ts *transfers) find(key transferKey, now time.Time) *transfer {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	t := ts.lookUp(key)
	if t != nil {
		t.lastUsed = now
	}
	return t
}

// take is find, but also removes the transfer.
func (ts *transfers) take(key transferKey) *transfer {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	t := ts.lookUp(key)
	ts.delete(t)
	return t
}

func (ts *transfers) remove(t *transfer) {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	ts.delete(t)
}

func (ts *transfers) deleteExpired(now time.Time) {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	for _, t := range ts.byKey {
		if now.Sub(t.lastUsed).Abs() > blockTimeout {
			ts.delete(t)
		}
	}
}

// delete removes t, which may be nil or already removed. The caller holds the lock.
func (ts *transfers) delete(t *transfer) {
	if t == nil || ts.byKey[t.key] != t {
		return
	}
	delete(ts.byKey, t.key)
	if ts.latest[t.key.withoutToken()] == t {
		delete(ts.latest, t.key.withoutToken())
	}
	serial := t.serial
	ts.bySerial[serial] = slices.DeleteFunc(ts.bySerial[serial], func(other *transfer) bool { return other == t })
	if len(ts.bySerial[serial]) == 0 {
		delete(ts.bySerial, serial)
	}
	ts.used[t.budget()] -= transferOverhead
	t.shared.users--
	if t.shared.users == 0 {
		ts.used[t.budget()] -= t.shared.cost()
		delete(ts.bodies, t.shared.name)
	}
}
