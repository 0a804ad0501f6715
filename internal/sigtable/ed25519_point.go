package sigtable

import (
	"filippo.io/edwards25519"
	"filippo.io/edwards25519/field"
)

// An extended point stands for (x/z, y/z), with t = xy/z. The formulas are
// those of RFC 8032 §5.1.4, which have no exceptional cases.
type extended struct{ x, y, z, t field.Element }

// A niels point is an affine point in the form that an addition consumes.
type niels struct{ yPlusX, yMinusX, xy2d field.Element }

var edwards = curve[extended, niels]{
	identity:  newExtended(edwards25519.NewIdentityPoint()),
	double:    (*extended).double,
	add:       (*extended).add,
	toEntries: toNiels,
}

func newExtended(point *edwards25519.Point) extended {
	x, y, z, t := point.ExtendedCoordinates()
	return extended{*x, *y, *z, *t}
}

func (p *extended) double() {
	var a, b, c, e, f, g, h field.Element
	a.Square(&p.x)
	b.Square(&p.y)
	c.Square(&p.z)
	c.Add(&c, &c)
	h.Add(&a, &b)
	e.Add(&p.x, &p.y)
	e.Subtract(&h, e.Square(&e))
	g.Subtract(&a, &b)
	f.Add(&c, &g)
	p.complete(&e, &f, &g, &h)
}

func (p *extended) add(q *niels, subtract bool) {
	plus, minus := &q.yPlusX, &q.yMinusX
	if subtract {
		plus, minus = minus, plus
	}
	var a, b, c, d, e, f, g, h field.Element
	a.Multiply(a.Subtract(&p.y, &p.x), minus)
	b.Multiply(b.Add(&p.y, &p.x), plus)
	c.Multiply(&p.t, &q.xy2d)
	d.Add(&p.z, &p.z)
	e.Subtract(&b, &a)
	h.Add(&b, &a)
	f.Subtract(&d, &c)
	g.Add(&d, &c)
	if subtract {
		p.complete(&e, &g, &f, &h)
	} else {
		p.complete(&e, &f, &g, &h)
	}
}

func (p *extended) complete(e, f, g, h *field.Element) {
	p.x.Multiply(e, f)
	p.y.Multiply(g, h)
	p.t.Multiply(e, h)
	p.z.Multiply(f, g)
}

// ed25519Field is modulo 2^255 − 19.
var ed25519Field = newModulus([4]uint64{1<<64 - 19, 1<<64 - 1, 1<<64 - 1, 1<<63 - 1})

// encode follows RFC 8032 §5.1.2. No point has z = 0.
func (p *extended) encode() [4]uint64 {
	x, y := ed25519Field.divideBoth(
		littleEndianLimbs(p.x.Bytes()), littleEndianLimbs(p.y.Bytes()), littleEndianLimbs(p.z.Bytes()))
	y[3] |= x[0] << 63
	return y
}

func toNiels(points []extended) []niels {
	// d = −121665/121666
	var one, twoD field.Element
	one.One()
	twoD.Invert(twoD.Mult32(&one, 121666))
	twoD.Negate(twoD.Mult32(&twoD, 2*121665))

	inverses := make([]field.Element, len(points))
	for i := range points {
		inverses[i] = points[i].z
	}
	invertAll(inverses,
		func(z, x, y *field.Element) { z.Multiply(x, y) },
		func(z, x *field.Element) { z.Invert(x) })

	entries := make([]niels, len(points))
	for i := range points {
		var x, y field.Element
		x.Multiply(&points[i].x, &inverses[i])
		y.Multiply(&points[i].y, &inverses[i])
		entries[i].yPlusX.Add(&y, &x)
		entries[i].yMinusX.Subtract(&y, &x)
		entries[i].xy2d.Multiply(x.Multiply(&x, &y), &twoD)
	}
	return entries
}
