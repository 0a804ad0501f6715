// Command asmgen writes p256_amd64.s. It is a module of its own, so that avo stays out of the product's go.mod.
//
// It follows p256_field.go, p256_mul.go and p256_point.go step by step. A point operation is one
// function without calls, in which the processor overlaps independent multiplications.
package main

import (
	asm "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
)

func main() {
	asm.ConstraintExpr("!purego")
	fieldOperation("mulADX", (*field).mul)
	fieldOperation("squareADX", func(f *field, x, _ number) number { return f.square(x) })
	fieldOperation("addADX", (*field).add)
	fieldOperation("subADX", (*field).sub)
	doublePoint()
	addPoints()
	asm.Generate()
}

func fieldOperation(name string, operation func(f *field, x, y number) number) {
	f := begin(name, "func(z, x, y *[4]uint64)")
	result := operation(f, at(pointer("x"), 0), at(pointer("y"), 0))
	move(result, at(pointer("z"), 0))
	asm.RET()
}

func doublePoint() {
	f := begin("doubleADX", "func(p *[12]uint64)")
	p := pointer("p")
	x, y, z := at(p, 0), at(p, 1), at(p, 2)

	twoY := keep(f.twice(y))
	zz := keep(f.square(z))
	twoYY := keep(f.mul(twoY, y))
	difference, sum := keep(f.sub(x, zz)), keep(f.add(x, zz))
	move(f.mul(z, twoY), z)
	fourYY := keep(f.twice(twoYY))
	third := keep(f.mul(difference, sum))
	s := keep(f.mul(x, fourYY))
	slope := keep(f.add(f.twice(third), third))
	eightY4 := keepWide(wideProduct(twoYY, fourYY))
	move(f.sub(f.sub(f.square(slope), s), s), x)
	move(f.mulSub(slope, keep(f.sub(s, x)), eightY4), y)
	asm.RET()
}

func addPoints() {
	f := begin("addPointsADX", "func(p *[12]uint64, q *[8]uint64, subtract bool) (done bool)")
	p, q := pointer("p"), pointer("q")
	x, y, z := at(p, 0), at(p, 1), at(p, 2)

	zz := keep(f.square(z))
	signed, subtract := f.sub(zero(), at(q, 1)), asm.Load(asm.Param("subtract"), asm.GP8())
	asm.TESTB(subtract, subtract)
	for i, limb := range at(q, 1) {
		asm.CMOVQEQ(limb, signed[i])
	}
	qyz := keep(f.mul(keep(signed), z))
	dx := keep(f.sub(f.mul(at(q, 0), zz), x))
	dy := keep(f.sub(f.mul(qyz, zz), y))

	// The caller deals with equal and opposite points. Nothing has been changed yet.
	all, done := asm.GP64(), asm.GP8()
	asm.MOVQ(dx[0], all)
	for _, limb := range dx[1:] {
		asm.ORQ(limb, all)
	}
	asm.SETNE(done)
	asm.Store(done, asm.Return("done"))
	asm.JEQ(operand.LabelRef("end"))

	dx2 := keep(f.square(dx))
	dy2 := keep(f.square(dy))
	dx3 := keep(f.mul(dx, dx2))
	v := keep(f.mul(x, dx2))
	ydx3 := keepWide(wideProduct(y, dx3))
	move(f.sub(f.sub(f.sub(dy2, dx3), v), v), x)
	rise := keep(f.sub(v, x))
	move(f.mul(z, dx), z)
	move(f.mulSub(dy, rise, ydx3), y)
	asm.Label("end")
	asm.RET()
}
