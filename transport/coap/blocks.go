package coap

import (
	"bytes"
	"context"
	"crypto/sha256"
	"slices"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

// This file has block-wise transfer (RFC 7959). A handler always gets a whole request, and gives a whole response.

// resourceOf returns what all the requests of one transfer have in common. Their tokens may differ, and a client keeps
// concurrent transfers apart by a Request-Tag (RFC 9175 §3.3).
func resourceOf(request message.Message) digest {
	return digestOfParts(request.Code, nil, request.Options,
		message.Block1, message.Block2, message.Size1, message.Size2,
		message.Observe, message.Echo, message.ETag, message.ContentFormat)
}

// etagOf lets a client notice a change between two blocks (RFC 7959 §2.4).
func etagOf(body []byte) []byte {
	hash := sha256.Sum256(body)
	return hash[:4]
}

func uploadKey(owner peerName, request message.Message) transferKey {
	return transferKey{owner: owner, resource: resourceOf(request), isUpload: true}
}

// assemble returns the whole request once its last block has come. Until then, it returns the response to the block.
func (p *peer) assemble(request message.Message, now time.Time) (whole, interim message.Message, isComplete bool) {
	block, isBlock := coapmsg.BlockOf(request.Options, message.Block1)
	wanted, _ := coapmsg.BlockOf(request.Options, message.Block2)
	if block.IsReserved || wanted.IsReserved {
		return whole, diagnostic(codes.BadRequest, "a block has at most 1024 bytes"), false
	}
	if !isBlock {
		return request, interim, true
	}
	transfers := p.socket.transfers
	key := uploadKey(p.name, request)
	earlier, refusal := p.socket.checkBlock(request, block, transfers.take(key))
	if refusal.Code != codes.Empty {
		return whole, refusal, false
	}
	body := slices.Concat(earlier, request.Payload)
	if !block.More {
		request.Payload = body
		return request, interim, true
	}
	format, _ := request.Options.GetBytes(message.ContentFormat)
	upload := &transfer{key: key, trust: p.trust(), body: body, about: slices.Clone(format)}
	if isKept := transfers.keep(upload, block.Offset > 0, now); !isKept {
		return whole, diagnostic(codes.ServiceUnavailable, "too many uploads"), false
	}
	return whole, message.Message{Code: codes.Continue, Options: coapmsg.WithBlock(nil, message.Block1, block)}, false
}

// checkBlock returns the part of the body that comes before a block, or a refusal. upload is nil if there is none yet.
func (s *Server) checkBlock(
	request message.Message, block coapmsg.Block, upload *transfer,
) (earlier []byte, refusal message.Message) {
	limit := s.config.MaxBodyBytes
	announced, _ := request.Options.GetUint32(message.Size1)
	if block.Offset+len(request.Payload) > limit || int64(announced) > int64(limit) {
		refusal = diagnostic(codes.RequestEntityTooLarge, "the body is too large")
		refusal.Options = coapmsg.WithNumber(nil, message.Size1, uint32(limit))
		return nil, refusal
	}
	if block.More && len(request.Payload) != block.Size {
		return nil, diagnostic(codes.BadRequest, "the block has another size than its option says")
	}
	if block.Offset == 0 {
		return nil, refusal
	}
	format, _ := request.Options.GetBytes(message.ContentFormat)
	if upload == nil || block.Offset > len(upload.body) || !bytes.Equal(format, upload.about) {
		return nil, diagnostic(codes.RequestEntityIncomplete, "an earlier block is missing")
	}
	return upload.body[:block.Offset], refusal
}

// answerBlock sends what assemble has returned. If there was no room, an unverified sender is challenged instead:
// verified ones have a budget of their own, which forged addresses cannot use up.
func (p *peer) answerBlock(e *exchange, interim message.Message) {
	if interim.Code == codes.ServiceUnavailable && p.trust() == unverified {
		e.isAnswered = true
		p.challenge(e)
		return
	}
	p.answer(e, interim)
}

// wantedBlock returns the block of the response that the request asks for. A client that uploads in small blocks also
// gets small blocks back.
func (c *call) wantedBlock() coapmsg.Block {
	wanted, isAsked := coapmsg.BlockOf(c.request.Options, message.Block2)
	if !isAsked && c.lastBlock != nil {
		wanted.Size = c.lastBlock.Size
	}
	return wanted
}

func (c *call) downloadKey() transferKey {
	return transferKey{owner: c.peer.name, resource: resourceOf(c.request)}
}

// keptBlock answers a request for a later block without the handler, if the client still has access. A safe request
// runs again if its response is no longer kept. Any other must not.
func (c *call) keptBlock(ctx context.Context) (response message.Message, found bool) {
	wanted := c.wantedBlock()
	if wanted.Offset == 0 {
		return response, false
	}
	s := c.peer.socket
	download := s.transfers.find(c.downloadKey(), s.config.Now())
	// A FETCH is also defined by its body, if the client repeats that.
	isOtherFetch := download != nil && c.request.Code == codes.FETCH && len(c.request.Payload) > 0 &&
		!bytes.Equal(etagOf(c.request.Payload), download.about)
	if download == nil || isOtherFetch {
		return diagnostic(codes.RequestEntityIncomplete, "the response is no longer kept"), !c.exchange.isSafe
	}
	if err := download.checks.runAll(ctx); err != nil {
		return message.Message{Code: codeOfRefusal(err)}, !c.exchange.isSafe
	}
	response, more := blockOf(download.response(), wanted)
	if !more {
		s.transfers.remove(download)
	}
	return response, true
}

// withBlock1 makes a response acknowledge the last block of an upload.
func withBlock1(response message.Message, last coapmsg.Block) message.Message {
	response.Options = coapmsg.WithBlock(response.Options, message.Block1, last)
	return response
}

// split returns one block of a handler's response, and keeps the response if more blocks follow.
func (c *call) split(whole message.Message, wanted coapmsg.Block) message.Message {
	if !coapmsg.IsSuccess(whole.Code) && wanted.Offset > 0 { // an error ends the transfer, and starts no other
		if len(whole.Payload) > wanted.Size {
			return message.Message{Code: whole.Code}
		}
		return whole
	}
	isSplitByHandler := whole.Options.HasOption(message.Block2)
	if wanted.Offset == 0 && len(whole.Payload) <= wanted.Size || isSplitByHandler {
		return whole
	}
	if c.exchange.isSafe && whole.Code == codes.Content && !whole.Options.HasOption(message.ETag) {
		whole.Options = coapmsg.With(whole.Options, message.ETag, etagOf(whole.Payload))
	}
	response, more := blockOf(whole, wanted)
	if more {
		c.keep(whole)
	}
	return response
}

// keep stores a response for the requests for its later blocks, if there is room.
func (c *call) keep(whole message.Message) {
	p := c.peer
	p.mu.Lock()
	trust := p.trust()
	p.mu.Unlock()
	download := &transfer{
		key:     c.downloadKey(),
		trust:   trust,
		code:    whole.Code,
		options: withoutObserve(whole.Options),
		body:    whole.Payload,
		about:   etagOf(c.request.Payload),
		checks:  c.checks.Load(),
	}
	p.socket.transfers.keep(download, !c.exchange.isSafe, p.socket.config.Now())
}

// blockOf returns one block of a response, and reports whether more follow.
func blockOf(whole message.Message, wanted coapmsg.Block) (response message.Message, more bool) {
	size := len(whole.Payload)
	if wanted.Offset >= size {
		return diagnostic(codes.BadRequest, "the body has no such block"), false
	}
	end := min(wanted.Offset+wanted.Size, size)
	wanted.More = end < size
	response = whole
	response.Options = coapmsg.WithBlock(whole.Options, message.Block2, wanted)
	if wanted.Offset == 0 {
		response.Options = coapmsg.WithNumber(response.Options, message.Size2, uint32(size))
	}
	response.Payload = slices.Clone(whole.Payload[wanted.Offset:end]) // the exchange must not keep the whole body
	return response, wanted.More
}
