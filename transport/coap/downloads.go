package coap

import (
	"sync/atomic"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/message/pool"
	"github.com/plgd-dev/go-coap/v3/mux"
	"github.com/plgd-dev/go-coap/v3/net/blockwise"
	udp "github.com/plgd-dev/go-coap/v3/udp/client"
)

// maxDownloads bounds a peer's block-wise responses. go-coap keeps each whole
// until it is fetched or times out, however many there are.
const maxDownloads = 8

// blockTimeout covers a block's retransmissions on a lossy link (RFC 7252 §4.8.2).
const blockTimeout = 45 * time.Second

// downloads empties go-coap's caches of blocks when they may have grown too
// large. A GET survives that, since its handler then runs again for the next block.
type downloads struct {
	blocks    *blockwise.BlockWise[*udp.Conn]
	started   atomic.Int32
	lastToken atomic.Uint64
	// These are about the request at hand. go-coap takes its Block1 option off before the handler sees it.
	hadBlock, handled atomic.Bool
}

func (d *downloads) count(next mux.Handler) mux.HandlerFunc {
	return func(w mux.ResponseWriter, r *mux.Message) {
		// go-coap would run the request again, without its body, for a response that it no longer has.
		if block, _ := r.GetOptionUint32(message.Block2); block>>4 > 0 && !isSafe(r.Code()) {
			diagnose(w, codes.RequestEntityIncomplete, "the response is no longer kept")
			return
		}
		d.handled.Store(true)
		next.ServeCOAP(w, r)
		size, _ := w.Message().BodySize()
		// With a block option, the client may have asked for blocks of any size.
		if size >= blockwise.SZX1024.Size() || size > 0 && d.hadBlock.Load() {
			d.started.Add(1)
			d.lastToken.Store(r.Token().Hash())
		}
	}
}

// noticeResponse counts a download as over with its last block, if that has come from the cache.
func (d *downloads) noticeResponse(response message.Message) {
	const moreFlag = 8
	if block, _ := response.Options.GetUint32(message.Block2); block>>4 > 0 && block&moreFlag == 0 && !d.handled.Load() && d.started.Add(-1) < 0 {
		d.started.Store(0)
	}
}

func isSafe(method codes.Code) bool { return method == codes.GET || method == codes.FETCH }

func isBlock(request *pool.Message) bool {
	return request.HasOption(message.Block1) || request.HasOption(message.Block2)
}

// makeRoom prefers a moment between transfers. A new request with the token of an
// abandoned download is one such, which go-coap would answer with 4.08.
func (d *downloads) makeRoom(request *pool.Message) {
	d.hadBlock.Store(isBlock(request))
	d.handled.Store(false)
	started := d.started.Load()
	if started >= 2*maxDownloads || !isBlock(request) && (started >= maxDownloads || started > 0 && d.lastToken.Load() == request.Token().Hash()) {
		d.started.Store(0)
		d.blocks.CheckExpirations(time.Now().Add(2 * blockTimeout))
	}
}
