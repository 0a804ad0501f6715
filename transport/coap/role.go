package coap

import "github.com/edgeauth/edgeauth/core"

// A role is who a peer has proved to be: a registered client, or the holder of a token's key. At most one field is
// set. That is why a client's PSK gives no access to a resource, and a token's key cannot get a token.
type role struct {
	client *core.PSKCredential
	holder *core.Key
}

func clientRole(client *core.Client) role {
	return role{client: &core.PSKCredential{ClientID: client.ID, PSK: client.PSK}}
}

// proof returns the proof of possession that the peer's association gives, or nil if it holds no token's key.
func (r role) proof() core.Proof {
	if r.holder == nil {
		return nil
	}
	return core.ProfileOfKey(r.holder).Traits().NewProof(r.holder)
}

func (r role) equal(other role) bool {
	isSameClient := r.client != nil && other.client != nil && r.client.ClientID == other.client.ClientID
	return isSameClient || r.holder.Equal(other.holder)
}
