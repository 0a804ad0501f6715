package http

import (
	"encoding/json"
	"net/http"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

const resourceKeysPath = "/resource-keys"

// serveResourceKeys gives a resource server the keys that it shares with the issuer, as a JWK Set.
func (e *endpoints) serveResourceKeys(w http.ResponseWriter, r *http.Request) error {
	keys, err := asClient(r, nil, nil, func(credential core.Credential) ([]*core.Key, error) {
		return e.SharedKeys(r.Context(), credential)
	})
	if err != nil {
		return err
	}
	var set struct {
		Keys []json.RawMessage `json:"keys"`
	}
	for _, key := range keys {
		jwk, err := jwt.MarshalKey(key)
		if err != nil {
			return err
		}
		set.Keys = append(set.Keys, jwk)
	}
	writeJSON(w, http.StatusOK, set)
	return nil
}
