package oscore

import (
	"errors"
	"slices"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
	"github.com/edgeauth/edgeauth/internal/wire/cosemsg"
)

// outerOptions are only of class U (§4.1): they travel unprotected, for proxies to read.
var outerOptions = []message.OptionID{message.URIHost, message.URIPort, message.ProxyScheme}

// associatedData builds the Additional Authenticated Data (§5.4). It writes the CBOR by hand,
// which is simple because every length fits into the first byte of its item.
func associatedData(requestID string, requestIV []byte) []byte {
	const array, byteString = 0x80, 0x40
	external := make([]byte, 0, 24)
	external = append(external, array|5, 1, array|1, cosemsg.AESCCM) // version 1, and the algorithms
	external = append(external, byteString|byte(len(requestID)))
	external = append(external, requestID...)
	external = append(external, byteString|byte(len(requestIV)))
	external = append(external, requestIV...)
	external = append(external, byteString) // no options of class I

	const start = "\x83\x68Encrypt0\x40"
	associated := append(make([]byte, 0, len(start)+1+len(external)), start...)
	associated = append(associated, byteString|byte(len(external)))
	return append(associated, external...)
}

// encrypt turns a message into its protected form (§4, §5.3).
func (c *Context) encrypt(m message.Message, header Header, nonce, associated []byte) (message.Message, error) {
	if m.Options.HasOption(Option) || m.Options.HasOption(message.ProxyURI) {
		return m, errors.New("a message with Proxy-Uri or an OSCORE option cannot be protected")
	}
	inner := message.Message{Options: coapmsg.Without(m.Options, outerOptions...), Payload: m.Payload}
	outer := m
	outer.Options = slices.DeleteFunc(slices.Clone(m.Options), func(o message.Option) bool {
		return o.ID != message.Observe && !slices.Contains(outerOptions, o.ID)
	}).Add(message.Option{ID: Option, Value: header.encode()})
	switch observes := m.Options.HasOption(message.Observe); {
	case coapmsg.IsRequest(m.Code) && observes:
		outer.Code = codes.FETCH
	case coapmsg.IsRequest(m.Code):
		outer.Code = codes.POST
	case observes:
		outer.Code = codes.Content
		inner.Options = coapmsg.With(inner.Options, message.Observe, nil) // §4.1.3.5.2
	default:
		outer.Code = codes.Changed
	}
	encoded, err := coapmsg.Encode(inner)
	if err != nil || len(encoded) >= 1<<16 {
		return m, errors.Join(errors.New("the message cannot be encoded for OSCORE"), err)
	}
	// The plaintext is like a datagram, but its header is only the code, in place of the usual four bytes.
	plaintext := encoded[3:]
	plaintext[0] = byte(m.Code)
	aead, err := cosemsg.NewAEAD(cosemsg.AESCCM, c.senderKey[:])
	if err != nil {
		return m, err
	}
	outer.Payload = aead.Seal(nil, nonce, plaintext, associated)
	return outer, nil
}

// decrypt undoes encrypt. Of the outer options it keeps only those of class U (§8.2).
func (c *Context) decrypt(outer message.Message, nonce, associated []byte) (message.Message, error) {
	aead, err := cosemsg.NewAEAD(cosemsg.AESCCM, c.recipientKey[:])
	if err != nil {
		return message.Message{}, err
	}
	plaintext, err := aead.Open(nil, nonce, outer.Payload, associated)
	if err != nil || len(plaintext) == 0 {
		return message.Message{}, ErrDecryption
	}
	const version1 = 0x40
	m, err := coapmsg.Decode(append([]byte{version1, plaintext[0], 0, 0}, plaintext[1:]...))
	if err != nil || m.Code == codes.Empty || m.Options.HasOption(Option) {
		return message.Message{}, ErrMalformed
	}
	m.Type, m.MessageID, m.Token = outer.Type, outer.MessageID, slices.Clone(outer.Token)
	for _, option := range outer.Options {
		if slices.Contains(outerOptions, option.ID) {
			m.Options = m.Options.Add(message.Option{ID: option.ID, Value: slices.Clone(option.Value)})
		}
	}
	return m, nil
}
