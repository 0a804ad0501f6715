package http

import (
	"encoding/json"
	"errors"
	"net/http"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

const resourceKeysPath = "/resource-keys"

// serveResourceKeys gives a resource server the keys that it shares with the issuer, as a JWK Set.
func (e *endpoints) serveResourceKeys(w http.ResponseWriter, r *http.Request) error {
	keys, err := asClient(r, nil, nil, func(credential core.Credential) ([]*core.Key, error) { return e.SharedKeys(r.Context(), credential) })
	var set struct {
		Keys []json.RawMessage `json:"keys"`
	}
	for _, key := range keys {
		jwk, keyErr := jwt.MarshalKey(key)
		set.Keys, err = append(set.Keys, jwk), errors.Join(err, keyErr)
	}
	if err == nil {
		writeJSON(w, http.StatusOK, set)
	}
	return err
}
