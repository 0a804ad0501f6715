package coap

import (
	"slices"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth/internal/handoff"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

// A proxy cannot read an OSCORE message, but can split it with outer block options (RFC 8613 §4.1.3.4.2). The blocks
// of a request are not authenticated. So they belong to the plain peer of the proxy's address, and have that one's
// limits. The request is decrypted only when it is whole. Its response is split after it has been encrypted, and counts
// against the limits of the context.

// outerBlocks says how the responses to an OSCORE request go back to the proxy.
type outerBlocks struct {
	// key finds a response when the proxy asks for a later block.
	key transferKey
	// size is the largest block that the proxy takes.
	size int
	// lastBlock is the outer Block1 option that the first response must repeat, or nil.
	lastBlock *coapmsg.Block
}

// needsOuterBlocks reports whether an OSCORE request is only a part, or asks for a later part of a response.
func needsOuterBlocks(options message.Options) bool {
	block, _ := coapmsg.BlockOf(options, message.Block1)
	wanted, _ := coapmsg.BlockOf(options, message.Block2)
	return block.More || block.Offset > 0 || block.IsReserved || wanted.Offset > 0 || wanted.IsReserved
}

// outerKeyOf names the responses to an OSCORE request by its outer options, which include its Partial IV. The code is
// left out, because a registration has FETCH, and the requests for later blocks may have POST.
func outerKeyOf(in *arrival) transferKey {
	resource := resourceOf(message.Message{Options: in.Options})
	return transferKey{owner: peerName{address: in.from.Remote}, resource: resource}
}

// outerBlocksOf returns nil for a request without outer block options.
func outerBlocksOf(in *arrival) *outerBlocks {
	block, isBlock := coapmsg.BlockOf(in.Options, message.Block1)
	wanted, isAsked := coapmsg.BlockOf(in.Options, message.Block2)
	if !isBlock && !isAsked {
		return nil
	}
	outer := &outerBlocks{key: outerKeyOf(in), size: wanted.Size}
	if isBlock {
		outer.lastBlock = &block
	}
	if !isAsked {
		outer.size = block.Size
	}
	return outer
}

// receiveOuterBlock handles a request for which needsOuterBlocks is true. The last block of a request is passed on with
// the whole body. So is each retransmission of it, since the context's peer has the response.
func (s *socket) receiveOuterBlock(in *arrival) handoff.Task {
	block, _ := coapmsg.BlockOf(in.Options, message.Block1)
	if block.Offset == 0 || block.More || block.IsReserved {
		return s.receiveAnonymous(in)
	}
	upload := s.transfers.find(uploadKey(peerName{address: in.from.Remote}, in.Message), s.config.Now())
	earlier, refusal := s.checkBlock(in.Message, block, upload)
	if refusal.Code != codes.Empty {
		return s.receiveAnonymous(in)
	}
	in.Payload = slices.Concat(earlier, in.Payload)
	return s.receiveOSCORE(in)
}

// answerOuterBlock answers the requests that receiveOuterBlock does not pass on. The caller holds the lock.
func (p *peer) answerOuterBlock(e *exchange, in *arrival) {
	if wanted, _ := coapmsg.BlockOf(in.Options, message.Block2); wanted.Offset > 0 && !wanted.IsReserved {
		p.answer(e, p.socket.keptOuterBlock(in, wanted))
		return
	}
	if _, interim, isComplete := p.assemble(in.Message, e.received); !isComplete {
		p.answerBlock(e, interim)
	}
}

func (s *socket) keptOuterBlock(in *arrival, wanted coapmsg.Block) message.Message {
	download := s.transfers.find(outerKeyOf(in), s.config.Now())
	if download == nil {
		return diagnostic(codes.RequestEntityIncomplete, "the response is no longer kept")
	}
	response, more := blockOf(download.response(), wanted)
	if !more {
		s.transfers.remove(download)
	}
	return response
}

// splitOuter returns the first block of a protected response, and keeps the rest for the proxy.
// The caller holds the lock.
func (p *peer) splitOuter(outer *outerBlocks, protected message.Message) message.Message {
	first := protected
	if len(protected.Payload) > outer.size {
		hash := digestOf(protected.Payload)
		protected.Options = coapmsg.With(protected.Options, message.ETag, etagOf(hash))
		first, _ = blockOf(protected, coapmsg.Block{Size: outer.size})
		download := &transfer{
			key:     outer.key,
			serial:  p.name.serial,
			trust:   authenticated,
			body:    protected.Payload,
			hash:    hash,
			code:    protected.Code,
			options: withoutObserve(protected.Options),
		}
		p.socket.transfers.keep(download, true, p.socket.config.Now())
	}
	if outer.lastBlock != nil {
		first = withBlock1(first, *outer.lastBlock)
		outer.lastBlock = nil
	}
	return first
}
