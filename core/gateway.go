package core

// GatewayID is the client and the subject of the tokens that a node issues to itself, to reach a route's upstream.
// No client can have this ID, since it contains a space, and the issuer refuses it as the subject of any grant.
const GatewayID = "edge gateway"
