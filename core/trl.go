package core

import "crypto/sha256"

// A TokenHash names a token in a revocation list (RFC 9770 §4).
type TokenHash [sha256.Size]byte

// A RevocationList holds the revoked tokens of one issuer, oldest first. It
// never changes: a store makes a new one instead.
type RevocationList struct {
	Tokens []Revocation
	// Inherited is set if requesters may still hold cursors from an earlier process.
	Inherited bool
}

// A TRLQuery asks for a requester's part of the token revocation list (RFC 9770 §6.3).
type TRLQuery struct {
	// Diff asks for the latest Most updates, or with zero for all, in place of the whole set.
	Diff bool
	Most uint64
	// Cursor, if set, leaves out the updates up to that index.
	Cursor *uint64
}

// A TRLAnswer follows RFC 9770 §7 to §9.
type TRLAnswer struct {
	Full []TokenHash
	// Updates has the latest first.
	Updates []TRLUpdate
	Cursor  *uint64
	More    bool
}

// A TRLUpdate is one change of the list.
type TRLUpdate struct {
	Removed, Added []TokenHash
}
