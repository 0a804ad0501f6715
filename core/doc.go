// Package core is the vocabulary that edgeauth's parts share: keys, claims, proofs, errors, and the
// interfaces between decisions and encodings. It knows no wire format. The decisions are made in
// core/issuer and core/verifier, and most programs start at the root package, edgeauth, which wires
// them together.
//
// The package has many names, and a program needs few of them. Find your task below.
//
// # Protect a handler
//
// Say what a resource demands with a [Policy], and write its [Scope] with [Rights]. In the handler,
// [AccessFrom] returns the [Access]: who is calling, and with which scope. Most embedders need
// nothing more.
//
// # Handle an error
//
// Every refusal is an [*Error], which [AsError] finds. Compare its [Code]. Its Hint is safe to send
// to the client, and its Cause is for your log. To receive events for an audit log, pass an [Observer].
//
// # Work with keys
//
// A [Key] has exactly one [Algorithm]. Make one with [GenerateKey], [NewPublicKey], [NewPrivateKey]
// or [NewSecretKey]. A [Keyring] holds the keys whose tokens a resource server accepts.
//
// # Register a client
//
// Choose among the constants of [GrantType], [AuthMethod], [Format], [Profile] and
// [ConfirmationMethod]. An [Allowance] is the scope that the client may get at one audience.
//
// # Bring your own storage
//
// An issuer looks up a [Client] in a [ClientSource], a [Resource] in a [ResourceSource], and its own
// keys in a [SignerSource]. It writes to a [RevocationStore] and a [Sequence]. [GrantStore],
// [UserSource], [TrustSource], [RegistrationStore] and [ReferenceStore] add optional features.
// A verifier reads a [KeySource] and a [RevocationSource].
//
// # Write a transport or a token format
//
// A transport turns messages into calls of [TokenIssuer], [TokenManager], [Authorizer] and
// [Registrar]. For a resource server, it reduces each request to a token, a [Proof] and a [Target].
// A token format is a [Codec], which converts between bytes and [Claims].
//
// You can ignore all other names. They are the arguments and results of those interfaces, or helpers
// that are exported because other packages of this module need them.
package core
