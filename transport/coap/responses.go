package coap

import (
	"crypto/sha256"
	"io"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/plgd-dev/go-coap/v3/message/pool"
	udp "github.com/plgd-dev/go-coap/v3/udp/client"
	"github.com/plgd-dev/go-coap/v3/udp/coder"
)

// A responseCache answers retransmissions (RFC 7252 §4.5). A client has one
// request outstanding (§4.7), so a few entries suffice. Unlike go-coap's cache
// it compares requests, because message IDs wrap and devices reboot.
type responseCache struct {
	mu        sync.Mutex
	exchanges [8]exchange
	next      int
}

type exchange struct {
	messageID string
	request   [sha256.Size]byte
	received  time.Time
	response  []byte
}

func (c *responseCache) find(messageID string) *exchange {
	for i := range c.exchanges {
		if c.exchanges[i].messageID == messageID {
			return &c.exchanges[i]
		}
	}
	return nil
}

// expect makes room for the response to request, unless it repeats an earlier one.
func (c *responseCache) expect(request *pool.Message, now time.Time) {
	encoded, err := request.MarshalWithEncoder(coder.DefaultCoder)
	fresh := exchange{messageID: strconv.Itoa(int(request.MessageID())), request: sha256.Sum256(encoded), received: now}
	if body := request.Body(); body != nil { // marshalling has read it
		_, _ = body.Seek(0, io.SeekStart)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	slot := c.find(fresh.messageID)
	if slot == nil {
		slot = &c.exchanges[c.next]
		c.next = (c.next + 1) % len(c.exchanges)
	}
	if err != nil || slot.request != fresh.request || now.Sub(slot.received).Abs() > udp.ExchangeLifetime {
		*slot = fresh
	}
}

// Load implements go-coap's MessageCache.
func (c *responseCache) Load(messageID string, response *pool.Message) (bool, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	slot := c.find(messageID)
	if slot == nil || slot.response == nil {
		return false, nil
	}
	_, err := response.UnmarshalWithDecoder(coder.DefaultCoder, slot.response)
	return err == nil, err
}

// Store implements go-coap's MessageCache.
func (c *responseCache) Store(messageID string, response *pool.Message) error {
	encoded, err := response.MarshalWithEncoder(coder.DefaultCoder)
	c.mu.Lock()
	defer c.mu.Unlock()
	if slot := c.find(messageID); slot != nil && err == nil {
		slot.response = slices.Clone(encoded)
	}
	return err
}

// CheckExpirations implements go-coap's MessageCache. Age is judged in expect.
func (c *responseCache) CheckExpirations(time.Time) {}
