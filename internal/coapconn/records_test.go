package coapconn

import (
	"bytes"
	"slices"
	"testing"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

func FuzzRecords(f *testing.F) {
	f.Add(kit.Hex("17fefd 0001 000000000001 0001 00  19fefd 0001 000000000002 010203040506 0001 00"))
	helloStart := kit.Hex("16fefd 0000 000000000000 0036  01 00002a 0000 000000 00002a fefd")
	f.Add(slices.Concat(helloStart, make([]byte, 32), kit.Hex("00 00 0002c0a8 0100")))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		if _, isHello := HelloRandom(datagram); isHello {
			OffersPSK(datagram)
		}
		kept, id := ProtectedRecords(datagram)
		again, sameID := ProtectedRecords(kept)
		if !bytes.Equal(again, kept) || id != sameID || kept != nil && epochOf(kept) != 1 {
			t.Errorf("kept %x, and of that %x", kept, again)
		}
	})
}
