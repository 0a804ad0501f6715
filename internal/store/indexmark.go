package store

import (
	"strconv"

	"github.com/edgeauth/edgeauth/internal/natskv"
)

// A mark says that the index of handles is complete, so that a node need not read a whole fleet at each start.
// Each write of this release carries the mark forward, and any write of an earlier release loses it.
//
// In a file, the mark is the number of the last transaction. For example, it is 7 after transaction 7. An earlier
// release then commits transaction 8, and the mark stays 7, also through the later writes of this release. The mark
// shares the page that every transaction writes anyway. In a cluster, the mark is a value of updateOrderKey, which an
// earlier release overwrites with each update.
//
// A mark that cannot be written only costs another check, so that error is ignored.
const indexMark = "indexed"

func (f *file) unlessIndexed(index func() error) error {
	var isMarked bool
	err := f.read(func(tx fileTx) error {
		isMarked = tx.hasIndexMark(tx.serial())
		return nil
	})
	if err != nil || isMarked {
		return err
	}
	if err := index(); err != nil {
		return err
	}
	_ = f.write(fileTx.putIndexMark)
	return nil
}

func (tx fileTx) hasIndexMark(serial uint64) bool {
	return string(tx.get(metaBucket, indexMark)) == strconv.FormatUint(serial, 10)
}

func (tx fileTx) putIndexMark() error {
	return tx.put(metaBucket, indexMark, strconv.AppendUint(nil, tx.serial(), 10))
}

func (tx fileTx) carryIndexMark() error {
	if !tx.hasIndexMark(tx.serial() - 1) {
		return nil
	}
	return tx.putIndexMark()
}

// unlessIndexed sets the mark only if there has been no update while index ran, since that could be an earlier
// release's. So after a repair, it is the next start of a node that sets it.
func (c *cluster) unlessIndexed(index func() error) error {
	order, err := c.get(updateOrderKey)
	if err != nil || string(order.Value) == indexMark {
		return err
	}
	if err := index(); err != nil {
		return err
	}
	mark := natskv.Write{Key: updateOrderKey, Value: []byte(indexMark), If: updateOrderKey, Revision: order.Revision}
	_, _ = c.commit(c.state, mark)
	return nil
}
