//go:build purego || !(amd64 || arm64)

package sigtable

import "math/bits"

func (z *element) mul(x, y *element) {
	if bits.UintSize == 32 {
		z.mul32(x, y)
	} else {
		z.mul64(x, y)
	}
}

func (z *element) square(x *element) {
	if bits.UintSize == 32 {
		z.mul32(x, x)
	} else {
		z.square64(x)
	}
}

func (p *jacobian) double()                      { p.doubleInGo() }
func (p *jacobian) add(q *affine, subtract bool) { p.addInGo(q, subtract) }
