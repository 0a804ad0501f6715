package client

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"sync"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	udp "github.com/plgd-dev/go-coap/v3/udp/client"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/ace"
	"github.com/edgeauth/edgeauth/internal/b64"
	"github.com/edgeauth/edgeauth/internal/cached"
	"github.com/edgeauth/edgeauth/internal/dtlspsk"
	"github.com/edgeauth/edgeauth/internal/strictcbor"
	"github.com/edgeauth/edgeauth/tokens/cwt"
)

const (
	handshakeTimeout = 20 * time.Second
	// retireAfter lets the requests on a replaced session finish.
	retireAfter = 30 * time.Second
)

type session struct {
	conn  *udp.Conn
	token *Token
}

// sessions holds one DTLS session for each server address. The zero value is empty.
type sessions struct {
	mu        sync.Mutex
	byAddress map[string]*cached.Value[*session]
}

func (s *sessions) at(address string) *cached.Value[*session] {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byAddress == nil {
		s.byAddress = map[string]*cached.Value[*session]{}
	}
	if s.byAddress[address] == nil {
		s.byAddress[address] = new(cached.Value[*session])
	}
	return s.byAddress[address]
}

func (s *sessions) closeAll() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, slot := range s.byAddress {
		if open := slot.Last(); open != nil {
			_ = open.conn.Close()
		}
	}
}

// session returns a live session with address that the current token has opened.
func (c *Client) session(ctx context.Context, address string) (*session, error) {
	token, err := c.CoAPToken(ctx)
	if err != nil {
		return nil, err
	}
	slot := c.sessions.at(address)
	if old := slot.Last(); old != nil && (old.token != token || old.conn.Context().Err() != nil) {
		slot.Drop(old)
	}
	return slot.Get(ctx, c.config.Now, func() (*session, time.Time, error) {
		if old := slot.Last(); old != nil {
			time.AfterFunc(retireAfter, func() { _ = old.conn.Close() })
		}
		conn, err := c.openSession(ctx, address, token)
		if err != nil {
			c.coapToken.Drop(token) // the server may no longer know its key
			return nil, time.Time{}, fmt.Errorf("presenting the token: %w", err)
		}
		return &session{conn, token}, token.Expires, nil
	})
}

func (c *Client) openSession(ctx context.Context, address string, token *Token) (*udp.Conn, error) {
	if token.Key == nil || !token.Key.IsSecret() {
		return nil, errors.New("the token came without a symmetric key")
	}
	// A CWT that was fetched over HTTP goes back to binary.
	identity, format := token.Value, message.AppOctets
	if (cwt.Codec{}).Recognizes(identity) {
		format = message.AppCWT
		if binary, err := b64.Decode(identity); err == nil {
			identity = binary
		}
	}
	if c.config.AuthzInfoURL != "" {
		response, err := c.CoAP(ctx, CoAPRequest{Method: codes.POST, URL: c.config.AuthzInfoURL, Body: identity, ContentFormat: format})
		if err != nil {
			return nil, err
		}
		if response.Code != codes.Created {
			return nil, coapRefusal(response, core.InvalidToken)
		}
		if identity, err = ace.KeyIdentity(token.Key.ID()); err != nil {
			return nil, err
		}
	}
	return dial(ctx, address, identity, token.Key.Secret())
}

func dial(ctx context.Context, address string, identity, psk []byte) (*udp.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	return dtlspsk.Dial(ctx, address, identity, psk)
}

// tokenOverCoAP follows RFC 9202 §3.3.1.
func (c *Client) tokenOverCoAP(ctx context.Context) (*Token, error) {
	if c.config.Resource != "" && c.config.Audience == "" {
		return nil, errors.New("CoAP has no resource parameter; name the audience")
	}
	endpoint, err := url.Parse(c.config.CoAPTokenURL)
	if err != nil {
		return nil, err
	}
	payload, err := strictcbor.Marshal(ace.TokenRequest{Audience: c.config.Audience, Scope: c.config.Scope.String()})
	if err != nil {
		return nil, err
	}
	conn, err := dial(ctx, coapAddress(endpoint), []byte(c.config.ClientID), c.config.PSK)
	if err != nil {
		return nil, err
	}
	defer func() { _ = conn.Close() }()
	asked := c.config.Now()
	response, err := send(ctx, conn, endpoint, CoAPRequest{Method: codes.POST, Body: payload, ContentFormat: ace.ContentFormat})
	if err != nil {
		return nil, err
	}
	if response.Code != codes.Created {
		return nil, coapRefusal(response, core.ServerError)
	}
	return c.readAccessInformation(response.Body, asked)
}

func (c *Client) readAccessInformation(payload []byte, asked time.Time) (*Token, error) {
	information, err := strictcbor.Map[ace.TokenResponse](payload)
	if err != nil {
		return nil, fmt.Errorf("the response: %w", err)
	}
	if profile := ace.Profiles.Name(information.Profile); information.Profile != 0 && profile != string(core.CoAPDTLS) {
		return nil, fmt.Errorf("the token is for the profile %s", profile)
	}
	token, err := c.newToken(information.AccessToken, information.ExpiresIn, information.Scope, asked)
	if err != nil {
		return nil, err
	}
	confirmation, err := cwt.ParseConfirmation(information.Confirmation)
	if err != nil {
		return nil, fmt.Errorf("the response's %w", err)
	}
	token.Type, token.Key = core.TokenTypePoP, confirmation.Key
	return token, nil
}

// coapRefusal uses fallback where the payload names no error.
func coapRefusal(response *CoAPResponse, fallback core.Code) error {
	refusal, _ := strictcbor.Map[ace.Refusal](response.Body)
	code := string(fallback)
	if refusal.Error != 0 {
		code = ace.Errors.Name(refusal.Error)
	}
	return remoteRefusal(code, fmt.Sprintf("%v: %s", response.Code, refusal.Description))
}
