package coap

import (
	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

// A trlWatch is what an observer of the revocation list has asked for.
type trlWatch struct {
	query core.TRLQuery
	ask   trlSource
	// sent is the hash of the latest answer that the observer was sent.
	sent digest
}

// nextObserveValue returns a 24-bit number that grows, also from one registration to the next (RFC 7641 §4.4).
func (s *Server) nextObserveValue() uint32 { return s.observeValue.Add(1) & (1<<24 - 1) }

// notifyTRLObservers notifies each observer whose answer differs from the one that it was sent last. It runs every
// second, because an entry can leave the list just by expiring. An observer that has yet to acknowledge a notification
// gets the latest answer afterwards.
func (s *socket) notifyTRLObservers() {
	for _, observed := range s.allObservations() {
		if watch := observed.trl.Load(); watch != nil && observed.isUpToDate() {
			s.notifyTRL(observed, watch)
		}
	}
}

func (s *Server) notifyTRL(observed *observation, watch *trlWatch) {
	answer, err := watch.ask(observed.ctx)
	if err != nil {
		observed.refuse(err)
		return
	}
	body := encodeTRL(watch.query, answer)
	hash := digestOf(body)
	if hash == watch.sent {
		return
	}
	options := message.Options{{ID: message.ETag, Value: etagOf(hash)}}
	options = coapmsg.WithNumber(options, message.Observe, s.nextObserveValue())
	options = coapmsg.WithNumber(options, message.ContentFormat, uint32(trlFormat))
	_, err = observed.notify(message.Message{
		Type:    message.Confirmable,
		Code:    codes.Content,
		Options: options,
		Payload: body,
	})
	if err == nil {
		watch.sent = hash
	}
}
