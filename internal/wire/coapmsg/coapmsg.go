// Package coapmsg reads and writes CoAP datagrams, for the layers that lie below go-coap.
package coapmsg

import (
	"errors"
	"net/url"
	"slices"
	"strings"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/udp/coder"
)

// maxOptions limits a message's options. One byte on the wire can be an option, which takes 32 bytes in memory.
const maxOptions = 128

// Decode returns a message that shares its bytes with datagram.
func Decode(datagram []byte) (m message.Message, err error) {
	for _, room := range [...]int{3, 16, maxOptions} {
		m.Options = make(message.Options, 0, room)
		_, err = coder.DefaultCoder.Decode(datagram, &m)
		if !errors.Is(err, message.ErrOptionsTooSmall) {
			break
		}
	}
	return m, err
}

// Encode returns the datagram of m.
func Encode(m message.Message) ([]byte, error) {
	size, err := coder.DefaultCoder.Size(m)
	if err != nil {
		return nil, err
	}
	datagram := make([]byte, size)
	_, err = coder.DefaultCoder.Encode(m, datagram)
	return datagram, err
}

// IsRequest reports whether code is a method: of class 0, and not empty (RFC 7252 §12.1).
func IsRequest(code codes.Code) bool { return code != codes.Empty && code>>5 == 0 }

// IsSuccess reports whether code is a response of class 2.
func IsSuccess(code codes.Code) bool { return code>>5 == 2 }

// IsSafe reports whether a method changes nothing on the server, so that a request may run twice.
func IsSafe(method codes.Code) bool { return method == codes.GET || method == codes.FETCH }

// IsReply reports whether a message of this type answers another message: whether it is an ACK or an RST.
func IsReply(kind message.Type) bool { return kind == message.Acknowledgement || kind == message.Reset }

// Without returns a copy of options without the options ids.
func Without(options message.Options, ids ...message.OptionID) message.Options {
	isUnwanted := func(o message.Option) bool { return slices.Contains(ids, o.ID) }
	return slices.DeleteFunc(slices.Clone(options), isUnwanted)
}

// With returns a copy of options in which id has this one value.
func With(options message.Options, id message.OptionID, value []byte) message.Options {
	return Without(options, id).Add(message.Option{ID: id, Value: value})
}

// Reply starts the response to request, piggybacked if that is confirmable.
func Reply(request message.Message, code codes.Code) message.Message {
	reply := message.Message{
		Type:      message.NonConfirmable,
		Code:      code,
		MessageID: request.MessageID,
		Token:     request.Token,
	}
	if request.Type == message.Confirmable {
		reply.Type = message.Acknowledgement
	}
	return reply
}

// Locate returns the options for a URL's path and query (RFC 7252 §6.4).
func Locate(target *url.URL) (message.Options, error) {
	var options message.Options
	add := func(id message.OptionID, text, separator string) error {
		if text == "" {
			return nil
		}
		for part := range strings.SplitSeq(text, separator) {
			value, err := url.PathUnescape(part)
			if err != nil || len(value) > 255 {
				return errors.New("a part of the URL is badly escaped, or longer than 255 bytes")
			}
			options = append(options, message.Option{ID: id, Value: []byte(value)})
		}
		return nil
	}
	pathErr := add(message.URIPath, strings.TrimPrefix(target.EscapedPath(), "/"), "/")
	queryErr := add(message.URIQuery, target.RawQuery, "&")
	return options, errors.Join(pathErr, queryErr)
}
