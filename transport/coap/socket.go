package coap

import (
	"context"
	"errors"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/message/pool"
	"github.com/plgd-dev/go-coap/v3/mux"
	"github.com/plgd-dev/go-coap/v3/net/responsewriter"

	"github.com/edgeauth/edgeauth/internal/coapconn"
	"github.com/edgeauth/edgeauth/internal/dtlsserver"
	"github.com/edgeauth/edgeauth/internal/handoff"
	"github.com/edgeauth/edgeauth/internal/udpsock"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
	"github.com/edgeauth/edgeauth/internal/wire/oscore"
)

// activeSessions is how many DTLS sessions are not parked. Each needs about 50 KB.
const activeSessions = 512

// A socket reads one UDP socket, and passes each datagram to its peer.
type socket struct {
	*Server
	conn *net.UDPConn
	udp  *udpsock.Socket
	// dtls is nil on a plain socket.
	dtls      *dtlsserver.Server
	endpoints map[string]endpoint
	handler   func(*responsewriter.ResponseWriter[conn], *pool.Message)

	// authenticated are the peers of DTLS sessions or of OSCORE contexts. anonymous are the senders of plain CoAP.
	authenticated, anonymous *peerTable
	preshared                chan *presharedMessage
	readers                  handoff.Watchdog
	lanes                    *lanes
	transfers                *transfers
	messageIDs               *messageIDs
	awaited                  awaitedReplies

	observersMu sync.Mutex
	observers   map[*observation]struct{}
}

func newSocket(server *Server, udp *net.UDPConn, next mux.Handler, secure bool) (*socket, error) {
	config := &server.config
	endpoints := server.endpoints(next)
	s := &socket{
		Server:     server,
		conn:       udp,
		udp:        udpsock.New(udp),
		endpoints:  endpoints,
		handler:    mux.ToHandler[conn](route(endpoints, next)),
		anonymous:  newPeerTable(config.MaxPlainPeers, evictAny, config.Now),
		lanes:      newLanes(),
		transfers:  newTransfers(),
		messageIDs: newMessageIDs(),
		observers:  map[*observation]struct{}{},
	}
	if !secure {
		s.authenticated = newPeerTable(config.MaxSessions, evictUnlessBusy, config.Now)
		s.preshared = make(chan *presharedMessage, presharedQueueLength)
		return s, nil
	}
	s.authenticated = newPeerTable(config.MaxSessions, evictIfInactive, config.Now)
	var err error
	s.dtls, err = dtlsserver.New(dtlsserver.Config{
		Socket:        s.udp,
		NewPeer:       s.newDTLSClient,
		Certificate:   server.certificate,
		MaxHandshakes: config.MaxHandshakes,
		MaxActive:     activeSessions,
		Logger:        config.Logger,
		Now:           config.Now,
	})
	return s, err
}

func (s *socket) run() error {
	ctx, cancel := context.WithCancel(s.ctx)
	// A deadline stops the reader. The socket stays open, so that observers and sessions can be told.
	context.AfterFunc(ctx, func() { _ = s.conn.SetReadDeadline(time.Unix(1, 0)) })
	var workers sync.WaitGroup
	workers.Go(func() { s.runCleanups(ctx) })
	workers.Go(func() { everySecond(ctx, s.reviewObservations) })
	workers.Go(func() { everySecond(ctx, s.notifyTRLObservers) })
	go s.openPreshared(ctx)
	err := s.read(ctx)

	cancel()
	if s.dtls != nil {
		s.dtls.Stop()
	}
	s.authenticated.close()
	s.anonymous.close()
	workers.Wait()
	return errors.Join(err, s.conn.Close())
}

// read serves the socket until ctx ends, or the socket is closed.
func (s *socket) read(ctx context.Context) error {
	outcome := make(chan error, 1)
	go s.readers.Loop(func() (handoff.Task, bool) {
		datagram, from, err := s.udp.Read()
		switch {
		case err == nil:
			return s.receive(datagram, from), true
		case ctx.Err() != nil: // the read was ended on purpose
			outcome <- nil
			return nil, false
		case errors.Is(err, net.ErrClosed):
			outcome <- err
			return nil, false
		default: // some systems report here that an earlier datagram was not delivered
			s.config.Logger.Debug("CoAP socket", "error", err)
			return nil, true
		}
	})
	return <-outcome
}

// receive passes a datagram to its peer: by its DTLS session, by its OSCORE context, or otherwise by its address.
// It may return a call for the read loop to run.
func (s *socket) receive(datagram []byte, from udpsock.Address) handoff.Task {
	if s.dtls != nil {
		s.dtls.Receive(datagram, from)
		return nil
	}
	in, ok := decode(slices.Clone(datagram), from)
	isOSCORE := in.Options.HasOption(oscore.Option)
	switch {
	case !ok:
	case !in.isRequest():
		s.receivePlainReply(&in)
	case len(datagram) > coapconn.MaxDatagram:
		s.refuseTooLarge(&in)
	case isOSCORE && needsOuterBlocks(in.Options):
		return s.receiveOuterBlock(&in)
	case isOSCORE:
		return s.receiveOSCORE(&in)
	default:
		return s.receiveAnonymous(&in)
	}
	return nil
}

// receiveAnonymous passes a request to the peer of its address, which it creates if needed.
func (s *socket) receiveAnonymous(in *arrival) handoff.Task {
	name := peerName{address: in.from.Remote}
	if p := s.anonymous.find(name); p != nil {
		return p.receive(in)
	}
	p := s.newPeer(name, role{}, in.from)
	if isAdded := s.anonymous.add(p); !isAdded {
		return nil
	}
	return p.receive(in)
}

// receivePlainReply handles any message but a request. It creates no peer.
func (s *socket) receivePlainReply(in *arrival) {
	// OSCORE does not protect an empty ACK or an RST, so only its address and message ID can lead it to its peer.
	if p := s.awaited.find(in.from.Remote, in.MessageID); p != nil && in.isEmptyReply() {
		if p.role.client != nil {
			s.queuePreshared(&presharedMessage{arrival: *in, peer: p})
			return
		}
		p.receive(in)
		return
	}
	if p := s.anonymous.find(peerName{address: in.from.Remote}); p != nil {
		p.receive(in)
		return
	}
	if in.Type == message.Confirmable {
		s.sendPlain(message.Message{Type: message.Reset, MessageID: in.MessageID}, in.from)
	}
}

// refuseTooLarge answers a confirmable request with 4.13, and asks for blocks (RFC 7959 §2.9.3).
func (s *socket) refuseTooLarge(in *arrival) {
	if in.Type != message.Confirmable {
		return
	}
	refusal := coapmsg.Reply(in.Message, codes.RequestEntityTooLarge)
	refusal.Options = coapmsg.WithBlock(nil, message.Block1, coapmsg.Block{Size: coapmsg.MaxBlockSize})
	s.sendPlain(refusal, in.from)
}

// sendPlain sends a reply that belongs to no peer. It must be so short that any request has earned it.
func (s *socket) sendPlain(m message.Message, to udpsock.Address) {
	if datagram := encodeOrNil(m); datagram != nil {
		s.udp.Send(datagram, to)
	}
}
