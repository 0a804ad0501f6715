package sigtable

import "math/bits"

// A signed comb writes an odd scalar as a sum of ±2^i, one term for every bit
// position. The positions are dealt out to combs whose teeth lie spacing bits
// apart, so one table entry stands for all the teeth of a comb, and a whole
// multiplication needs only spacing doublings. Half of the entries are the
// negatives of the others and are not stored.
type shape struct {
	teeth, combs, spacing int
}

// positions is at least 256 and at most 320 for every shape in use.
func (s shape) positions() int { return s.teeth * s.combs * s.spacing }

func (s shape) entriesPerComb() int { return 1 << (s.teeth - 1) }

// A curve is the group law on working points P and table entries A.
type curve[P, A any] struct {
	identity  P
	double    func(p *P)
	add       func(p *P, q *A, subtract bool)
	toEntries func(points []P) []A
}

type combTable[A any] struct {
	shape
	entries []A
}

func (c *curve[P, A]) newTable(base P, s shape) *combTable[A] {
	// Each tooth's multiple of base, followed by twice that multiple.
	multiples := make([]P, 0, 2*s.teeth*s.combs)
	for range s.teeth * s.combs {
		multiples = append(multiples, base)
		c.double(&base)
		multiples = append(multiples, base)
		for range s.spacing - 1 {
			c.double(&base)
		}
	}
	allTeeth := c.toEntries(multiples)

	sums := make([]P, s.combs*s.entriesPerComb())
	for comb := range s.combs {
		teeth := allTeeth[2*comb*s.teeth:]
		row := sums[comb*s.entriesPerComb():][:s.entriesPerComb()]
		row[0] = c.identity
		for tooth := range s.teeth {
			c.add(&row[0], &teeth[2*tooth], tooth != s.teeth-1)
		}
		// Turning one tooth from minus to plus adds it twice.
		for index := 1; index < len(row); index++ {
			tooth := bits.Len(uint(index)) - 1
			row[index] = row[index&^(1<<tooth)]
			c.add(&row[index], &teeth[2*tooth+1], false)
		}
	}
	return &combTable[A]{shape: s, entries: c.toEntries(sums)}
}

// A term is one product of a scalar and a table's base point.
type term[A any] struct {
	table *combTable[A]
	// Bit i of signs is set where 2^i is added, and clear where it is subtracted.
	signs   [5]uint64
	negated bool
}

// times prepares k·base, for k below the odd group order. Limbs are little-endian.
func (t *combTable[A]) times(k, order [4]uint64) term[A] {
	product := term[A]{table: t}
	if k[0]&1 == 0 {
		var borrow uint64
		for i := range k {
			k[i], borrow = bits.Sub64(order[i], k[i], borrow)
		}
		product.negated = true
	}
	// For odd k, signs = (k + 2^positions − 1) / 2.
	product.signs = [5]uint64{k[0]>>1 | k[1]<<63, k[1]>>1 | k[2]<<63, k[2]>>1 | k[3]<<63, k[3] >> 1}
	top := t.positions() - 1
	product.signs[top/64] |= 1 << (top % 64)
	return product
}

// entry returns what one comb contributes in one column.
func (t *term[A]) entry(comb, column int) (entry *A, subtract bool) {
	s := t.table.shape
	position := uint(comb*s.teeth*s.spacing + column)
	index := 0
	for tooth := range uint(s.teeth) {
		index |= int(t.signs[position/64]>>(position%64)&1) << tooth
		position += uint(s.spacing)
	}
	half := s.entriesPerComb()
	subtract = index < half
	if subtract {
		index = ^index
	}
	return &t.table.entries[comb*half+index&(half-1)], subtract != t.negated
}

// sum adds two products, which share their doublings.
func (c *curve[P, A]) sum(terms [2]term[A]) *P {
	total := c.identity
	for column := max(terms[0].table.spacing, terms[1].table.spacing) - 1; column >= 0; column-- {
		c.double(&total)
		for i := range terms {
			t := &terms[i]
			if column >= t.table.spacing {
				continue
			}
			for comb := range t.table.combs {
				entry, subtract := t.entry(comb, column)
				c.add(&total, entry, subtract)
			}
		}
	}
	return &total
}

// invertAll replaces non-zero field elements by their inverses, at the cost of
// one inversion and three multiplications each.
func invertAll[E any](values []E, mul func(z, x, y *E), invert func(z, x *E)) {
	products := make([]E, len(values))
	products[0] = values[0]
	for i := 1; i < len(values); i++ {
		mul(&products[i], &products[i-1], &values[i])
	}
	var inverse, value E
	invert(&inverse, &products[len(values)-1])
	for i := len(values) - 1; i > 0; i-- {
		value = values[i]
		mul(&values[i], &inverse, &products[i-1])
		mul(&inverse, &inverse, &value)
	}
	values[0] = inverse
}
