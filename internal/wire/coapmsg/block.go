package coapmsg

import (
	"bytes"
	"math/bits"

	"github.com/plgd-dev/go-coap/v3/message"
)

// The sizes that a block can have are the powers of two in this range (RFC 7959 §2.2).
const (
	MinBlockSize = 16
	MaxBlockSize = 1024
)

// The fields in the value of a block option.
const (
	sizeMask    = 0x07
	moreFlag    = 0x08
	numberShift = 4
	numberMask  = 1<<20 - 1
)

// A Block is the value of a Block1 or Block2 option, with the block's number converted to an offset in bytes.
type Block struct {
	Size, Offset int
	More         bool
	// IsReserved is set if the option has the reserved size of 2,048 bytes. Size is then MaxBlockSize.
	IsReserved bool
}

// BlockOf reads the option id. A message without that option is the first and only block, of the largest size.
func BlockOf(options message.Options, id message.OptionID) (b Block, found bool) {
	value, err := options.GetUint32(id)
	if err != nil {
		return Block{Size: MaxBlockSize}, false
	}
	size := min(MinBlockSize<<(value&sizeMask), MaxBlockSize)
	return Block{
		Size:       size,
		Offset:     int(value>>numberShift&numberMask) * size,
		More:       value&moreFlag != 0,
		IsReserved: value&sizeMask == sizeMask,
	}, true
}

// WithBlock returns a copy of options in which the option id has the value b. A body has at most 2^20 blocks.
func WithBlock(options message.Options, id message.OptionID, b Block) message.Options {
	value := uint32(b.Offset/b.Size)<<numberShift | uint32(bits.Len(uint(b.Size/MinBlockSize))-1)
	if b.More {
		value |= moreFlag
	}
	return WithNumber(options, id, value)
}

// WithNumber returns a copy of options in which id has this one unsigned integer (RFC 7252 §3.2).
func WithNumber(options message.Options, id message.OptionID, value uint32) message.Options {
	encoded := []byte{byte(value >> 24), byte(value >> 16), byte(value >> 8), byte(value)}
	return With(options, id, bytes.TrimLeft(encoded, "\x00"))
}
