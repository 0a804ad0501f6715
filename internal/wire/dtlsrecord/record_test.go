package dtlsrecord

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
		kept, id := Protected(datagram)
		again, sameID := Protected(kept)
		if !bytes.Equal(again, kept) || id != sameID || kept != nil && Record(kept).Epoch() != 1 {
			t.Errorf("kept %x, and of that %x", kept, again)
		}

		const number = 0x010203040506
		_, wasHello := ReadHello(datagram)
		renumbered := slices.Clone(datagram)
		Renumber(renumbered, number)
		if hello, isHello := ReadHello(renumbered); isHello != wasHello || isHello && hello.RecordNumber != number {
			t.Errorf("%x was renumbered to %x", datagram, renumbered)
		}
		if after, _ := Protected(renumbered); !bytes.Equal(after, kept) {
			t.Errorf("renumbering has changed the protected records %x to %x", kept, after)
		}
	})
}
