package core

// MayRedirectRefusal reports whether a refusal may send the browser to the client without the person's action.
// That is safe only for a redirect URI that the operator has registered. Otherwise anybody could register a client,
// and use this server as an open redirector (RFC 9700 §4.11.2).
func (p *Prompt) MayRedirectRefusal() bool {
	return p.RedirectURI != "" && p.Client.Registration == nil
}
