package edgeauth

import (
	"context"
	"time"

	"github.com/edgeauth/edgeauth/keystore"
)

func (f *folder) listKeys(context.Context, none) (keys []KeyInfo, _ error) {
	for _, entry := range f.keys.Entries() {
		keys = append(keys, KeyInfo{
			ID: entry.Key.ID(), Use: entry.Use, Algorithm: entry.Key.Algorithm(), Created: entry.Created.UTC().Truncate(time.Second),
			Published: entry.Use == keystore.Tokens && !entry.Key.IsSecret(),
		})
	}
	return keys, nil
}

func (f *folder) readAddresses(context.Context, none) (Addresses, error) { return f.addresses, nil }

func (f *folder) revokeToken(ctx context.Context, token []byte) (RevokedToken, error) {
	as := f.running
	if as == nil {
		c, err := f.newCores()
		if err != nil {
			return RevokedToken{}, err
		}
		as = c.issuer
	}
	resources, err := f.store.Resources(ctx)
	if err != nil {
		return RevokedToken{}, err
	}
	var audiences []string
	for _, resource := range resources {
		audiences = append(audiences, resource.Audience)
	}
	claims, err := as.RevokeAny(ctx, token, audiences)
	if err != nil {
		return RevokedToken{}, err
	}
	return RevokedToken{ID: claims.ID, ClientID: claims.ClientID, Audience: claims.Audience, Expires: claims.Expires.UTC()}, nil
}
