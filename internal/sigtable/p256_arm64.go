//go:build !purego

package sigtable

//go:noescape
func mulARM(z, x, y *element)

//go:noescape
func squareARM(z, x *element)

func (z *element) mul(x, y *element)             { mulARM(z, x, y) }
func (z *element) square(x *element)             { squareARM(z, x) }
func (p *jacobian) double()                      { p.doubleInGo() }
func (p *jacobian) add(q *affine, subtract bool) { p.addInGo(q, subtract) }
