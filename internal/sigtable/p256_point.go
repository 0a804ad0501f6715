package sigtable

// A jacobian point stands for (x/z², y/z³); z is zero at infinity.
type jacobian struct{ x, y, z element }

// An affine point is never infinity: the group's order is prime, and no table
// entry is a multiple of the base point by that order.
type affine struct{ x, y element }

var p256 = curve[jacobian, affine]{
	double:    (*jacobian).double,
	add:       (*jacobian).add,
	toEntries: toAffine,
}

// doubleInGo uses a = −3. Infinity stays infinity, and no point has y = 0.
func (p *jacobian) doubleInGo() {
	if p.z.isZero() {
		return
	}
	var zz, slope, twoY, fourYY, s, t element
	zz.square(&p.z)
	t.sub(&p.x, &zz)
	slope.add(&p.x, &zz)
	t.mul(&t, &slope)
	slope.add(&t, &t)
	slope.add(&slope, &t) // 3(x² − z⁴)

	twoY.add(&p.y, &p.y)
	p.z.mul(&p.z, &twoY)
	t.mul(&twoY, &p.y)
	fourYY.add(&t, &t)
	s.mul(&p.x, &fourYY)
	t.mul(&t, &fourYY) // 8y⁴

	p.x.square(&slope)
	p.x.sub(&p.x, &s)
	p.x.sub(&p.x, &s)
	s.sub(&s, &p.x)
	p.y.mul(&s, &slope)
	p.y.sub(&p.y, &t)
}

// addInGo is complete: a signer can steer a sum into each of the cases that the
// general formula does not cover.
func (p *jacobian) addInGo(q *affine, subtract bool) {
	qy := q.y
	if subtract {
		qy.sub(&element{}, &qy)
	}
	if p.z.isZero() {
		*p = jacobian{q.x, qy, elementOne}
		return
	}
	var zz, dx, dy element
	zz.square(&p.z)
	dy.mul(&qy, &p.z)
	dx.mul(&q.x, &zz)
	dy.mul(&dy, &zz)
	dx.sub(&dx, &p.x)
	dy.sub(&dy, &p.y)
	if dx.isZero() {
		if dy.isZero() {
			p.double()
		} else {
			*p = jacobian{}
		}
		return
	}
	var dx2, dx3, v element
	dx2.square(&dx)
	p.z.mul(&p.z, &dx)
	dx3.mul(&dx2, &dx)
	v.mul(&p.x, &dx2)
	p.x.square(&dy)
	p.y.mul(&p.y, &dx3)
	p.x.sub(&p.x, &dx3)
	p.x.sub(&p.x, &v)
	p.x.sub(&p.x, &v)
	v.sub(&v, &p.x)
	v.mul(&v, &dy)
	p.y.sub(&v, &p.y)
}

func toAffine(points []jacobian) []affine {
	inverses := make([]element, len(points))
	for i := range points {
		inverses[i] = points[i].z
	}
	invertAll(inverses, (*element).mul, (*element).invert)
	entries := make([]affine, len(points))
	for i := range points {
		var power element
		power.square(&inverses[i])
		entries[i].x.mul(&points[i].x, &power)
		power.mul(&power, &inverses[i])
		entries[i].y.mul(&points[i].y, &power)
	}
	return entries
}
