package edgeauth

import (
	"context"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/issuer"
	"github.com/edgeauth/edgeauth/keystore"
)

func (f *folder) listKeys(context.Context, none) (keys []KeyInfo, _ error) {
	for _, entry := range f.keys.Entries() {
		keys = append(keys, KeyInfo{
			ID: entry.Key.ID(), Use: entry.Use, Algorithm: entry.Key.Algorithm(), Created: entry.Created.UTC().Truncate(time.Second),
			Published: (entry.Use == keystore.Tokens || entry.Use == keystore.Requests) && !entry.Key.IsSecret(),
		})
	}
	return keys, nil
}

func (f *folder) readAddresses(context.Context, none) (Addresses, error) { return f.addresses, nil }

// issuer returns that of the running node, or else a new one.
func (f *folder) issuer() (*issuer.Issuer, error) {
	if f.running != nil {
		return f.running, nil
	}
	c, err := f.newCores()
	return c.issuer, err
}

func (f *folder) revokeToken(ctx context.Context, token []byte) (RevokedToken, error) {
	if enrolment, err := f.store.Enrolment(ctx, core.HashSecret(string(token))); err == nil {
		return RevokedToken{Expires: enrolment.Expires.UTC()}, f.store.RemoveEnrolment(ctx, enrolment)
	}
	as, err := f.issuer()
	if err != nil {
		return RevokedToken{}, err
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
