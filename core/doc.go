// Package core is the vocabulary that edgeauth's parts share: keys, claims,
// proofs, errors, and the interfaces between decisions and encodings.
//
// It knows no wire format. Decisions are made in core/issuer and core/verifier;
// most programs start at the root package, edgeauth, which wires them together.
package core
