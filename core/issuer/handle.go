package issuer

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

// A handle is a code, a device code, a refresh token or the end of a request_uri. It has the form
//
//	eg~ base64url(grant ID | number | MAC of the use and the number, under the grant's secret)
//
// The number is the generation of a refresh token, and zero otherwise. So the store needs only one
// record for a grant, and the issuer can still tell an old refresh token from a forged one (RFC 9700 §4.14.2).
const (
	handlePrefix   = "eg~"
	grantIDBytes   = 12
	numberBytes    = 4
	handleMACBytes = 20
)

// A handleUse keeps one kind of handle from passing as another.
type handleUse byte

const (
	asPushed handleUse = iota + 1
	asCode
	asDeviceCode
	asRefreshToken
)

func newGrant(terms core.Terms) *core.Grant {
	return &core.Grant{ID: b64.Encode(secret.Bytes(grantIDBytes)), Secret: secret.Bytes(32), Terms: terms}
}

func handleOf(grant *core.Grant, use handleUse, number uint32) string {
	numbered := binary.BigEndian.AppendUint32(nil, number)
	mac := hmac.New(sha256.New, grant.Secret)
	mac.Write(append([]byte{byte(use)}, numbered...))
	return handlePrefix + grant.ID + b64.Encode(append(numbered, mac.Sum(nil)[:handleMACBytes]...))
}

// parseHandle returns an empty ID if text is no handle.
func parseHandle(text string) (id string, number uint32) {
	encoded, ours := strings.CutPrefix(text, handlePrefix)
	decoded, err := b64.Decode(encoded)
	if !ours || err != nil || len(decoded) != grantIDBytes+numberBytes+handleMACBytes {
		return "", 0
	}
	return b64.Encode(decoded[:grantIDBytes]), binary.BigEndian.Uint32(decoded[grantIDBytes:])
}

func grantIDOf(handle string) string {
	id, _ := parseHandle(handle)
	return id
}

// grantAt returns a handle's grant and number. The grant is nil if the handle is not genuine, or if
// its record has been deleted.
func (i *Issuer) grantAt(ctx context.Context, handle string, use handleUse) (*core.Grant, uint32, error) {
	id, number := parseHandle(handle)
	if id == "" || i.config.Grants == nil {
		return nil, 0, nil
	}
	grant, err := i.config.Grants.Grant(ctx, id)
	if errors.Is(err, core.ErrNotFound) {
		return nil, 0, nil
	}
	if err != nil {
		return nil, 0, err
	}
	isGenuine := hmac.Equal([]byte(handle), []byte(handleOf(grant, use, number)))
	if !isGenuine {
		return nil, 0, nil
	}
	return grant, number, nil
}

// clientsGrant is grantAt for a parameter of a token request. It refuses a handle that is not the client's.
func (i *Issuer) clientsGrant(
	ctx context.Context, c *call, parameter, handle string, use handleUse,
) (*core.Grant, uint32, error) {
	if handle == "" {
		return nil, 0, core.Refuse(core.InvalidRequest, "%s is missing", parameter)
	}
	grant, number, err := i.grantAt(ctx, handle, use)
	if err != nil {
		return nil, 0, err
	}
	if grant == nil || !isClientOf(c.client, grant.Terms) {
		const hint = "the %s is unknown, has expired, or was issued to another client"
		return nil, 0, core.Refuse(core.InvalidGrant, hint, parameter)
	}
	return grant, number, nil
}

func isClientOf(client *core.Client, terms core.Terms) bool {
	return client.ID == terms.ClientID && hmac.Equal(client.Seed, terms.ClientSeed)
}
