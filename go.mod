module github.com/edgeauth/edgeauth

go 1.26.0

require (
	filippo.io/edwards25519 v1.2.0
	github.com/fxamacker/cbor/v2 v2.10.0
	github.com/go-jose/go-jose/v4 v4.1.9
	github.com/pion/dtls/v3 v3.1.15
	github.com/veraison/go-cose v1.3.0
	go.etcd.io/bbolt v1.5.1
	pgregory.net/rapid v1.3.0
)

require (
	github.com/x448/float16 v0.8.4 // indirect
	golang.org/x/sys v0.45.0 // indirect
)
