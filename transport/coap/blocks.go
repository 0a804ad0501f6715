package coap

import (
	"slices"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

// This file joins the blocks of a request (RFC 7959), and downloads.go splits the response. A handler sees no blocks.

// resourceOf returns what all the requests of one transfer have in common. That includes any Request-Tag (RFC 9175
// §3.3), but not the token.
func resourceOf(request message.Message) digest {
	return digestOfParts(request.Code, nil, request.Options,
		message.Block1, message.Block2, message.Size1, message.Size2,
		message.Observe, message.Echo, message.ETag, message.ContentFormat)
}

func uploadKey(owner peerName, request message.Message) transferKey {
	return transferKey{owner: owner, resource: resourceOf(request), token: string(request.Token), isUpload: true}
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
	var begun *transfer
	if block.Offset > 0 {
		begun = transfers.take(key)
	}
	earlier, refusal := p.socket.checkBlock(request, block, begun)
	if refusal.Code != codes.Empty {
		return whole, refusal, false
	}
	body := slices.Concat(earlier, request.Payload)
	if !block.More {
		request.Payload = body
		return request, interim, true
	}
	format, _ := request.Options.GetBytes(message.ContentFormat)
	upload := &transfer{key: key, serial: p.name.serial, trust: p.trust(), body: body, about: string(format)}
	if isKept := transfers.keep(upload, begun != nil, now); !isKept {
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
	if upload == nil || block.Offset > len(upload.body) || string(format) != upload.about {
		return nil, diagnostic(codes.RequestEntityIncomplete, "an earlier block is missing")
	}
	return upload.body[:block.Offset], refusal
}

// answerBlock sends what assemble has returned. If there was no room, an unverified sender is challenged instead:
// verified ones have a budget of their own, which forged addresses cannot use up.
func (p *peer) answerBlock(e *exchange, interim message.Message) {
	if interim.Code == codes.ServiceUnavailable && p.trust() == unverified {
		p.challenge(e)
		return
	}
	p.answer(e, interim)
}
