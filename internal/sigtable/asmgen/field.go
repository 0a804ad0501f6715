package main

import (
	"slices"

	asm "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// A number is four limbs, all in memory or all in registers. Results are in
// registers, and an operation uses up a first operand that is.
type number [4]operand.Op

// A field has the limbs of p that fit into no instruction.
type field struct{ p1, p3 operand.Mem }

func begin(name, signature string) *field {
	asm.TEXT(name, asm.NOSPLIT, signature)
	constant := func(value uint64) operand.Mem {
		slot, scratch := asm.AllocLocal(8), asm.GP64()
		asm.MOVQ(operand.U64(value), scratch)
		asm.MOVQ(scratch, slot)
		return slot
	}
	return &field{constant(0x00000000ffffffff), constant(0xffffffff00000001)}
}

func pointer(name string) operand.Mem {
	return operand.Mem{Base: asm.Load(asm.Param(name), asm.GP64())}
}

func at(base operand.Mem, index int) (n number) {
	for i := range n {
		n[i] = base.Offset(32*index + 8*i)
	}
	return n
}

func registers() number { return number{asm.GP64(), asm.GP64(), asm.GP64(), asm.GP64()} }

// cleared also clears both carries.
func cleared() operand.Op {
	r := asm.GP64()
	asm.XORL(r.As32(), r.As32())
	return r
}

func zero() number { return number{cleared(), cleared(), cleared(), cleared()} }

func move(from, to number) number {
	for i := range from {
		asm.MOVQ(from[i], to[i])
	}
	return to
}

// keep puts a result on the stack.
func keep(n number) number { return move(n, at(asm.AllocLocal(32), 0)) }

func load(n number) number {
	if operand.IsRegister(n[0]) {
		return n
	}
	return move(n, registers())
}

// chain applies first to the lowest limbs, and rest, which takes the carry, to the others.
func chain(first, rest func(from, to operand.Op), from, to []operand.Op) {
	first(from[0], to[0])
	for i := 1; i < len(from); i++ {
		rest(from[i], to[i])
	}
}

var none = operand.U8(0)

func (f *field) twice(x number) number {
	x = load(x)
	return f.add(x, x)
}

func (f *field) add(x, y number) number {
	x, carry := load(x), cleared()
	chain(asm.ADDQ, asm.ADCQ, append(y[:], none), append(x[:], carry))
	reduced := move(x, registers())
	chain(asm.SUBQ, asm.SBBQ, []operand.Op{operand.I8(-1), f.p1, none, f.p3, none}, append(reduced[:], carry))
	for i := range x {
		asm.CMOVQCC(reduced[i], x[i])
	}
	return x
}

func (f *field) sub(x, y number) number {
	x = load(x)
	f.subLimbs(x[:], y[:])
	return x
}

// subLimbs subtracts y from x. If that is negative, it adds p to the top four limbs.
func (f *field) subLimbs(x, y []operand.Op) {
	wrapped, m1, m3 := cleared(), asm.GP64(), asm.GP64()
	chain(asm.SUBQ, asm.SBBQ, append(slices.Clip(y), none), append(slices.Clip(x), wrapped))
	asm.MOVQ(wrapped, m1)
	asm.MOVQ(wrapped, m3)
	asm.ANDQ(f.p1, m1)
	asm.ANDQ(f.p3, m3)
	chain(asm.ADDQ, asm.ADCQ, []operand.Op{wrapped, m1, none, m3}, x[len(x)-4:])
}

// product multiplies by what is in DX.
func product(by operand.Op) (low, high operand.Op) {
	low, high = asm.GP64(), asm.GP64()
	asm.MULXQ(by, low, high)
	return low, high
}

// firstRow returns the limbs of a·y.
func firstRow(a operand.Op, y []operand.Op) []operand.Op {
	asm.MOVQ(a, reg.RDX)
	low, high := product(y[0])
	t, add := []operand.Op{low, high}, asm.ADDQ
	for i := 1; i < len(y); i++ {
		low, high = product(y[i])
		add(low, t[i])
		t, add = append(t, high), asm.ADCQ
	}
	asm.ADCQ(none, high)
	return t
}

// addRow adds a·y to the top len(y) limbs of t, which grows by one. Low and high halves each have a carry of their own.
func addRow(t []operand.Op, a operand.Op, y []operand.Op) []operand.Op {
	asm.MOVQ(a, reg.RDX)
	t = append(t, cleared())
	top := t[len(t)-len(y)-1:]
	for i := range y {
		low, high := product(y[i])
		asm.ADCXQ(low, top[i])
		asm.ADOXQ(high, top[i+1])
	}
	asm.ADCQ(none, t[len(t)-1])
	return t
}

// wideProduct returns the eight limbs of x·y. Like mul and square, it takes numbers in memory.
func wideProduct(x, y number) []operand.Op {
	t := firstRow(x[0], y[:])
	for _, limb := range x[1:] {
		t = addRow(t, limb, y[:])
	}
	return t
}

// keepWide puts eight limbs on the stack.
func keepWide(t []operand.Op) []operand.Op {
	low, high := keep(number(t[:4])), keep(number(t[4:]))
	return append(low[:], high[:]...)
}

func (f *field) mul(x, y number) number { return f.reduce(wideProduct(x, y)) }

// mulSub subtracts another wide product from x·y, so that the two need only one reduction.
func (f *field) mulSub(x, y number, other []operand.Op) number {
	t := wideProduct(x, y)
	f.subLimbs(t, other)
	return f.reduce(t)
}

func (f *field) square(x number) number {
	// The products of different limbs count twice: one carry doubles them, while the other adds the squares.
	t := addRow(addRow(firstRow(x[0], x[1:]), x[1], x[2:]), x[2], x[3:])
	t = append(append([]operand.Op{nil}, t...), cleared())
	for i, limb := range x {
		asm.MOVQ(limb, reg.RDX)
		low, high := product(reg.RDX)
		if i == 0 {
			t[0] = low
		} else {
			asm.ADCXQ(t[2*i], t[2*i])
			asm.ADOXQ(low, t[2*i])
		}
		asm.ADCXQ(t[2*i+1], t[2*i+1])
		asm.ADOXQ(high, t[2*i+1])
	}
	return f.reduce(t)
}

func (f *field) reduce(t []operand.Op) number {
	low := number(t[:4])
	for range 4 { // dropLimb
		shifted := asm.GP64()
		asm.MOVQ(low[0], reg.RDX)
		asm.MOVQ(low[0], shifted)
		byP3, top := product(f.p3)
		asm.SHLQ(operand.U8(32), shifted)
		asm.SHRQ(operand.U8(32), low[0])
		next := number{low[1], low[2], low[3], top}
		chain(asm.ADDQ, asm.ADCQ, []operand.Op{shifted, low[0], byP3, none}, next[:])
		low = next
	}
	return f.add(low, number(t[4:]))
}
