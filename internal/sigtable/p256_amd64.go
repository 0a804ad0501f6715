//go:build !purego

package sigtable

import "golang.org/x/sys/cpu"

// hasADX is true of Intel since Broadwell and AMD since Zen, but not of older Atoms.
var hasADX = cpu.X86.HasADX && cpu.X86.HasBMI2

//go:noescape
func mulADX(z, x, y *element)

// squareADX ignores y.
//
//go:noescape
func squareADX(z, x, y *element)

// addADX and subADX let tests reach the code that the point operations have inline.
//
//go:noescape
func addADX(z, x, y *element)

//go:noescape
func subADX(z, x, y *element)

//go:noescape
func doubleADX(p *jacobian)

// addPointsADX changes nothing if p and q have the same x. p must not be infinity.
//
//go:noescape
func addPointsADX(p *jacobian, q *affine, subtract bool) (done bool)

func (z *element) mul(x, y *element) {
	if hasADX {
		mulADX(z, x, y)
	} else {
		z.mulInGo(x, y)
	}
}

func (z *element) square(x *element) {
	if hasADX {
		squareADX(z, x, x)
	} else {
		z.squareInGo(x)
	}
}

func (p *jacobian) double() {
	if hasADX && !p.z.isZero() {
		doubleADX(p)
	} else {
		p.doubleInGo()
	}
}

func (p *jacobian) add(q *affine, subtract bool) {
	if !hasADX || p.z.isZero() || !addPointsADX(p, q, subtract) {
		p.addInGo(q, subtract)
	}
}
