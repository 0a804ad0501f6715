//go:build !purego

package sigtable

import "testing"

func TestAssemblyAddsAndSubtracts(t *testing.T) {
	if !hasADX {
		t.Skip("this processor has no ADX")
	}
	checkField(t, "add", addADX, sumOf)
	checkField(t, "sub", subADX, differenceOf)
	checkResults(t, "add", addADX, addendFor)
	checkResults(t, "sub", subADX, subtrahendFor)
}

func TestProcessorWithoutADX(t *testing.T) {
	defer func(has bool) { hasADX = has }(hasADX)
	hasADX = false
	TestES256SumsMeetEveryExceptionalCase(t)
	TestES256ScalarsAtTheEdges(t)
}
