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
	// picks has what each comb contributes in each column, at comb·spacing + column.
	picks [maxPicks]pick
}

// maxPicks covers combs·spacing of every shape in use, with each spacing rounded up to a multiple of four.
const maxPicks = 56

// A pick is an entry of a table, to be added or subtracted.
type pick struct {
	index    uint16
	subtract bool
}

// signs has bit i set where 2^i is added, and clear where it is subtracted. Its last limb is padding.
type signs [6]uint64

// signsOf takes an odd k, for which the signs are (k + 2^positions − 1) / 2.
func signsOf(k [4]uint64, positions int) signs {
	s := signs{k[0]>>1 | k[1]<<63, k[1]>>1 | k[2]<<63, k[2]>>1 | k[3]<<63, k[3] >> 1}
	top := positions - 1
	s[top/64] |= 1 << (top % 64)
	return s
}

// spread returns the four bits from position onwards, one at the bottom of each 16 bits of the result.
func (s *signs) spread(position uint) uint64 {
	limb, shift := position/64, position%64
	four := (s[limb]>>shift | s[limb+1]<<1<<(63-shift)) & 0xf
	return four * (1 | 1<<15 | 1<<30 | 1<<45) & (1 | 1<<16 | 1<<32 | 1<<48)
}

// fourColumns returns the signs of a comb's teeth in the four columns from position onwards, in 16 bits each.
func (s *signs) fourColumns(position int, of shape) (columns uint64) {
	for tooth := of.teeth - 1; tooth >= 0; tooth-- {
		columns = columns<<1 | s.spread(uint(position+tooth*of.spacing))
	}
	return columns
}

// times prepares k·base, for k below the odd group order. Limbs are little-endian.
func (t *combTable[A]) times(k, order [4]uint64) term[A] {
	negated := k[0]&1 == 0
	if negated {
		k = difference(order, k)
	}
	signs := signsOf(k, t.positions())
	product := term[A]{table: t}
	for comb := range t.combs {
		for column := 0; column < t.spacing; column += 4 {
			columns := signs.fourColumns(comb*t.teeth*t.spacing+column, t.shape)
			for i := range 4 {
				product.picks[comb*t.spacing+column+i] = t.pick(comb, uint16(columns>>(16*i)), negated)
			}
		}
	}
	return product
}

// pick finds the entry for the signs of a comb's teeth. If the last tooth is minus, that is the negative of the entry
// with all signs reversed. It uses a mask, because a branch would be mispredicted half of the time.
func (s shape) pick(comb int, teeth uint16, negated bool) pick {
	half := uint16(s.entriesPerComb())
	reverse := teeth>>(s.teeth-1) - 1
	return pick{index: uint16(comb)*half + (teeth^reverse)&(half-1), subtract: (reverse != 0) != negated}
}

// sum adds two products, which share their doublings.
func (c *curve[P, A]) sum(terms [2]term[A]) *P {
	terms[0].prefetch()
	terms[1].prefetch()
	total := c.identity
	for column := max(terms[0].table.spacing, terms[1].table.spacing) - 1; column >= 0; column-- {
		c.double(&total)
		for i := range terms {
			table := terms[i].table
			if column >= table.spacing {
				continue
			}
			for comb := range table.combs {
				pick := terms[i].picks[comb*table.spacing+column]
				c.add(&total, &table.entries[pick.index], pick.subtract)
			}
		}
	}
	return &total
}

// prefetch brings the term's entries into the processor's cache. In this short loop the cache misses overlap, whereas
// each addition would wait for its own.
func (t *term[A]) prefetch() {
	for _, pick := range t.picks[:t.table.combs*t.table.spacing] {
		load(&t.table.entries[pick.index])
	}
}

// load is not inlined, because the compiler would then drop the read whose result nobody uses.
//
//go:noinline
func load[A any](entry *A) A { return *entry }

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
