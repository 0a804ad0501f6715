package coap

import (
	"slices"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

// responseBlocks is what a request says about the blocks of its responses (RFC 7959).
type responseBlocks struct {
	// wanted is the block that it asks for. A client that uploads in small blocks also gets small blocks back.
	wanted coapmsg.Block
	// lastBlock is the Block1 option that has completed the request, or nil.
	lastBlock *coapmsg.Block
	download  transferKey
	// query is a digest of the body of a FETCH, or empty.
	query string
}

func responseBlocksOf(owner peerName, request message.Message) responseBlocks {
	wanted, isAsked := coapmsg.BlockOf(request.Options, message.Block2)
	blocks := responseBlocks{wanted: wanted, download: transferKey{owner: owner, resource: resourceOf(request)}}
	if last, isBlock := coapmsg.BlockOf(request.Options, message.Block1); isBlock {
		blocks.lastBlock = new(last)
		if !isAsked {
			blocks.wanted.Size = last.Size
		}
	}
	if request.Code != codes.GET { // all GETs of a resource get its latest state
		blocks.download.token = string(request.Token)
	}
	if request.Code == codes.FETCH && len(request.Payload) > 0 {
		hash := digestOf(request.Payload)
		blocks.query = string(hash[:])
	}
	return blocks
}

// etagOf lets a client notice a change between two blocks (RFC 7959 §2.4).
func etagOf(body digest) []byte { return body[:4] }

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
	hash := digestOf(whole.Payload)
	if whole.Code == codes.Content && !whole.Options.HasOption(message.ETag) {
		whole.Options = coapmsg.With(whole.Options, message.ETag, etagOf(hash))
	}
	response, more := blockOf(whole, wanted)
	if more {
		c.keep(whole, hash)
	}
	return response
}

// keep stores a response for the requests for its later blocks, if there is room.
func (c *call) keep(whole message.Message, hash digest) {
	p := c.peer
	p.mu.Lock()
	trust := p.trust()
	p.mu.Unlock()
	download := &transfer{
		key:     c.download,
		serial:  p.name.serial,
		trust:   trust,
		body:    whole.Payload,
		about:   c.query,
		hash:    hash,
		code:    whole.Code,
		options: withoutObserve(whole.Options),
		checks:  c.checks.Load(),
	}
	p.socket.transfers.keep(download, !c.exchange.isSafe, p.socket.config.Now())
}

// keptBlock returns the later block that the request asks for, or nil if its response is no longer kept.
func (c *call) keptBlock() *keptResponse {
	s := c.peer.socket
	download := s.transfers.find(c.download, s.config.Now())
	if download == nil {
		return nil
	}
	if isOtherQuery := c.query != "" && c.query != download.about; isOtherQuery {
		return nil
	}
	response, more := blockOf(download.response(), c.wanted)
	if !more {
		s.transfers.remove(download)
	}
	return &keptResponse{response, download.checks}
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
