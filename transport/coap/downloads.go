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

	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

// maxDownloads bounds a peer's block-wise responses. go-coap keeps each whole
// until it is fetched or times out, however many there are.
const maxDownloads = 8

// blockTimeout covers a block's retransmissions on a lossy link (RFC 7252 §4.8.2).
const blockTimeout = 45 * time.Second

// downloads counts a peer's block-wise responses, and empties go-coap's caches of blocks when they may have grown too
// large. A GET in progress survives that, since its handler then runs again for the next block.
type downloads struct {
	blocks    *blockwise.BlockWise[*udp.Conn]
	started   atomic.Int32
	lastToken atomic.Uint64
	// hadBlock is set if the current request came with a block option. go-coap removes Block1 before the handler runs.
	hadBlock atomic.Bool
	// handled is set if the current request reached the handler, and so was not answered from go-coap's cache.
	handled atomic.Bool
}

// count is middleware that counts the responses that go-coap will keep for a block-wise download.
func (d *downloads) count(next mux.Handler) mux.HandlerFunc {
	return func(w mux.ResponseWriter, r *mux.Message) {
		// go-coap would run the request again, without its body, for a response that it no longer has.
		if number, _ := coapmsg.Block2(r.Options()); number > 0 && !coapmsg.IsSafe(r.Code()) {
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

// noticeResponse counts a download as finished when go-coap sends its last block from the cache.
func (d *downloads) noticeResponse(response message.Message) {
	number, more := coapmsg.Block2(response.Options)
	isLastOfSeveral := number > 0 && !more
	if !isLastOfSeveral || d.handled.Load() {
		return
	}
	remaining := d.started.Add(-1)
	if remaining < 0 {
		d.started.Store(0)
	}
}

func isBlock(request *pool.Message) bool {
	return request.HasOption(message.Block1) || request.HasOption(message.Block2)
}

// makeRoom runs before each request, and empties the caches if they are full. It waits for a request that starts a
// new transfer, unless twice the limit has been reached. It also empties them if a new request has the token of an
// abandoned download, which go-coap would otherwise answer with 4.08.
func (d *downloads) makeRoom(request *pool.Message) {
	continuesTransfer := isBlock(request)
	d.hadBlock.Store(continuesTransfer)
	d.handled.Store(false)
	started := d.started.Load()
	isFull := started >= maxDownloads
	isOverfull := started >= 2*maxDownloads
	reusesToken := started > 0 && !continuesTransfer && d.lastToken.Load() == request.Token().Hash()
	if isOverfull || isFull && !continuesTransfer || reusesToken {
		d.started.Store(0)
		d.blocks.CheckExpirations(time.Now().Add(2 * blockTimeout)) // by then every entry has expired
	}
}
