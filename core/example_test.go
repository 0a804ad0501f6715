package core_test

import (
	"context"
	"fmt"

	"github.com/edgeauth/edgeauth/core"
)

// A handler finds out who is calling from its request's context.
func ExampleAccessFrom() {
	// The middleware does this when it admits a request.
	ctx := core.WithAccess(context.Background(), core.Access{Subject: "ada", Scope: core.Rights("read")})

	access, admitted := core.AccessFrom(ctx)
	if !admitted {
		return
	}
	fmt.Println("subject:", access.Subject)
	fmt.Println("may write:", access.Scope.Covers(core.Rights("write")))
	// Output:
	// subject: ada
	// may write: false
}

// A scope can allow single methods on single paths. A refusal has a code and a hint.
func ExampleScope_Check() {
	scope, err := core.ParseScope("GET+PUT:/lamp")
	if err != nil {
		panic(err)
	}
	for _, method := range []string{"PUT", "DELETE"} {
		target := &core.Target{Method: method, LocalPart: func() string { return "/lamp" }}
		if err := scope.Check(target); err != nil {
			refusal := core.AsError(err)
			fmt.Printf("%s: %s (%s)\n", method, refusal.Code, refusal.Hint)
			continue
		}
		fmt.Printf("%s: allowed\n", method)
	}
	// Output:
	// PUT: allowed
	// DELETE: insufficient_scope (the token does not allow DELETE on /lamp)
}

// A key carries its algorithm, and printing it never shows its material.
func ExampleGenerateKey() {
	private, err := core.GenerateKey("sensor-1", core.ES256)
	if err != nil {
		panic(err)
	}
	signature, err := private.Sign([]byte("21.5"))
	if err != nil {
		panic(err)
	}
	public, err := core.NewPublicKey(private.ID(), private.Algorithm(), private.Public())
	if err != nil {
		panic(err)
	}
	fmt.Println(private)
	fmt.Println(public.Verify([]byte("21.5"), signature))
	// Output:
	// ES256 key "sensor-1"
	// true
}
