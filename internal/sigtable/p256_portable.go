//go:build purego || !(amd64 || arm64)

package sigtable

func (z *element) mul(x, y *element)             { z.mulInGo(x, y) }
func (z *element) square(x *element)             { z.squareInGo(x) }
func (p *jacobian) double()                      { p.doubleInGo() }
func (p *jacobian) add(q *affine, subtract bool) { p.addInGo(q, subtract) }
