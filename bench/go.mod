module github.com/edgeauth/edgeauth/bench

go 1.26.0

require (
	github.com/edgeauth/edgeauth v0.0.0
	github.com/fxamacker/cbor/v2 v2.10.0
	github.com/go-jose/go-jose/v4 v4.1.9
	github.com/veraison/go-cose v1.3.0
)

require (
	filippo.io/edwards25519 v1.2.0 // indirect
	github.com/pion/dtls/v3 v3.1.15 // indirect
	github.com/x448/float16 v0.8.4 // indirect
)

replace github.com/edgeauth/edgeauth => ../
