package client

import (
	"context"
	"errors"
	"fmt"
	"net/url"

	udp "github.com/plgd-dev/go-coap/v3/udp/client"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/association"
	"github.com/edgeauth/edgeauth/internal/coapconn"
)

func (c *Client) dialer() association.Dialer {
	dialer := association.Dialer{Dialer: coapconn.Dialer{AckTimeout: c.config.AckTimeout}}
	if c.config.AuthzInfoURL != "" {
		dialer.AuthzInfo, _ = url.Parse(c.config.AuthzInfoURL) // New has checked it
	}
	return dialer
}

// associate sets up a DTLS session or an OSCORE context with a server, as the scheme of its URL demands.
func (c *Client) associate(ctx context.Context, server *url.URL, token *Token) (*udp.Conn, error) {
	if token.isUpdate { // it only names its key, so it cannot start a new association
		return nil, fmt.Errorf("the association has been lost: %w", errNewToken)
	}
	conn, err := c.dialer().Associate(ctx, server, association.Token{
		Value:       token.Value,
		Key:         token.Key,
		Salt:        token.material.Salt,
		IDContext:   token.material.IDContext,
		ResourceKey: token.ResourceKey,
	})
	refused, isRefusal := errors.AsType[*association.RefusalError](err)
	if !isRefusal {
		return conn, err
	}
	return nil, fmt.Errorf("%s: %w", refused.Endpoint, c.noteRefusal(refused))
}

// noteRefusal returns the error for a token that a server has refused. If the server has sent a cnonce, it keeps that,
// and the error asks for a new token.
func (c *Client) noteRefusal(refused *association.RefusalError) error {
	refusal := errorOf(refused.Code.String(), refused.Refusal, core.InvalidToken)
	gotNonce := c.noteClientNonce(refused.Refusal)
	if gotNonce {
		return fmt.Errorf("%w: %w", refusal, errNewToken)
	}
	return refusal
}
