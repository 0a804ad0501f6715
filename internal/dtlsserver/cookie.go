package dtlsserver

import (
	"fmt"
	"reflect"

	"github.com/pion/dtls/v3"
	"github.com/pion/dtls/v3/pkg/protocol"
	pionhandshake "github.com/pion/dtls/v3/pkg/protocol/handshake"
	"github.com/pion/dtls/v3/pkg/protocol/recordlayer"

	"github.com/edgeauth/edgeauth/internal/udpsock"
	"github.com/edgeauth/edgeauth/internal/wire/dtlsrecord"
)

// A cookie proves that a client receives at its address (RFC 6347 §4.2.1). pion keeps a whole connection for each
// cookie that it has sent, so forged ClientHellos could fill any table. The server therefore sends stateless cookies
// itself, and makes a pion connection only when one comes back.
//
// That connection must then be brought to the point where the client is. The ClientHello with our cookie is part of
// the transcript that both sides authenticate, so pion must get it unchanged. For example:
//
//  1. The client sends a ClientHello as message 0. requestCookie answers, and keeps nothing.
//  2. The client sends it again as message 1, with the cookie. The server starts a handshake, and gives pion a copy
//     that is numbered 0.
//  3. pion answers that with a random cookie of its own. The handshake drops the answer, and setCookie overwrites
//     pion's cookie with ours.
//  4. pion gets the real message 1, finds the cookie that it expects, and goes on as usual.
//
// If the cookie in step 2 is too old, the client gets another, and its ClientHello comes as message 2. So setCookie
// also sets the message numbers. pion has no option for any of this, which is why setCookie uses reflection.

const (
	cookieBytes = 16
	// maxCookies limits how many cookies one handshake may have needed.
	maxCookies = 8
)

func (s *Server) hasValidCookie(hello dtlsrecord.Hello, from udpsock.Address) bool {
	followsCookie := 1 <= hello.MessageNumber && hello.MessageNumber <= maxCookies
	return followsCookie && s.cookies.IsValid(hello.Cookie, from.Remote, hello.Random[:])
}

// requestCookie sends a HelloVerifyRequest. It is smaller than any ClientHello, and repeats that one's numbers.
func (s *Server) requestCookie(hello dtlsrecord.Hello, from udpsock.Address) {
	request := &pionhandshake.MessageHelloVerifyRequest{
		Version: protocol.Version1_2,
		Cookie:  s.cookies.Value(from.Remote, hello.Random[:]),
	}
	record := recordlayer.RecordLayer{
		Header: recordlayer.Header{Version: protocol.Version1_2, SequenceNumber: hello.RecordNumber},
		Content: &pionhandshake.Handshake{
			Header:  pionhandshake.Header{MessageSequence: hello.MessageNumber},
			Message: request,
		},
	}
	datagram, err := record.Marshal()
	if err != nil {
		return
	}
	s.config.Socket.Send(datagram, from)
}

// The fields of pion's private state that setCookie writes.
const (
	cookieField   = "cookie"
	sendingField  = "handshakeSendSequence"
	expectedField = "handshakeRecvSequence"
)

// setCookie makes conn expect the cookie and the message number of hello. It must be called from the goroutine that
// runs pion's handshake, while that sends its HelloVerifyRequest.
func setCookie(conn *dtls.Conn, hello dtlsrecord.Hello) {
	*stateField[[]byte](conn, cookieField) = hello.Cookie
	*stateField[int](conn, sendingField) = int(hello.MessageNumber)
	*stateField[int](conn, expectedField) = int(hello.MessageNumber)
}

// checkPionLayout fails if pion lacks a field that setCookie needs.
func checkPionLayout() error {
	conn := new(dtls.Conn)
	hasAll := stateField[[]byte](conn, cookieField) != nil &&
		stateField[int](conn, sendingField) != nil &&
		stateField[int](conn, expectedField) != nil
	if !hasAll {
		const module = "github.com/pion/dtls/v3"
		return fmt.Errorf("this version of %s is not supported; build with the one in edgeauth's go.mod", module)
	}
	return nil
}

// stateField returns a pointer to a field of the connection's state, or nil if it has no such field of this type.
func stateField[T []byte | int](conn *dtls.Conn, name string) *T {
	state := reflect.ValueOf(conn).Elem().FieldByName("state")
	if state.Kind() != reflect.Struct {
		return nil
	}
	field := state.FieldByName(name)
	if !field.IsValid() || field.Type() != reflect.TypeFor[T]() {
		return nil
	}
	return (*T)(field.Addr().UnsafePointer())
}

// placeholder returns a record with an empty HelloRequest, which a server ignores. It takes up a message number that
// the client has used for a ClientHello with a late cookie.
func placeholder(messageNumber uint16) []byte {
	const recordHeader = "\x16\xfe\xfd\x00\x00\x00\x00\x00\x00\x00\x00\x00\x0c" // a handshake record of 12 bytes
	record := append(dtlsrecord.Record(recordHeader), make([]byte, pionhandshake.HeaderLength)...)
	record.SetMessageNumber(messageNumber)
	return record
}
