package trust

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/fetch"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// An answer is a cached result of introspection. Its claims are nil for a token that is not active.
type answer struct{ claims *core.Claims }

func isText(token []byte) bool {
	return !bytes.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' })
}

// Recognizes implements core.Decoder. It accepts any text but a JWT, so it must be the last decoder.
func (s *Issuers) Recognizes(token []byte) bool {
	isJWT := bytes.HasPrefix(token, []byte("eyJ")) && bytes.Count(token, []byte(".")) >= 2
	return s.introspected != nil && len(token) > 0 && isText(token) && !isJWT
}

// Open implements core.Decoder, by asking the issuer (RFC 7662).
func (s *Issuers) Open(ctx context.Context, token []byte, _ core.KeySource) (*core.Token, error) {
	claims, err := s.introspect(ctx, token)
	if err != nil {
		return nil, err
	}
	if claims == nil {
		return nil, core.Refuse(core.InvalidToken, "the issuer says that the token is not active for this server")
	}
	return &core.Token{
		Format:       core.Reference,
		Claims:       *claims,
		ProtectedBy:  s.introspected.URL,
		Confidential: true,
	}, nil
}

// Revoked implements core.RevocationSource. It returns false for a token that is not introspected.
func (s *Issuers) Revoked(ctx context.Context, token *core.Token) (bool, error) {
	r := s.introspected
	if r == nil || token.ProtectedBy != r.URL {
		return false, nil
	}
	isIntrospected := token.Format == core.Reference || r.Introspect == Always
	if !isIntrospected {
		return false, nil
	}
	claims, err := s.introspect(ctx, token.Raw)
	if err != nil {
		return false, err
	}
	return claims == nil, nil
}

func (s *Issuers) introspect(ctx context.Context, token []byte) (*core.Claims, error) {
	if s.introspected == nil {
		return nil, errors.New("no issuer is set up for introspection")
	}
	got, err := s.answers.At(sha256.Sum256(token)).Get(ctx, s.config.Now, func() (*answer, time.Time, error) {
		until := s.config.Now().Add(s.config.IntrospectionTTL)
		claims, err := s.ask(ctx, token)
		if err != nil {
			return nil, time.Time{}, err
		}
		return &answer{claims}, until, nil
	})
	if err != nil {
		refusal := core.Refuse(core.TemporarilyUnavailable, "the token's issuer cannot be asked about it")
		return nil, refusal.CausedBy(err)
	}
	return got.claims, nil
}

func (s *Issuers) ask(ctx context.Context, token []byte) (*core.Claims, error) {
	select {
	case s.asking <- struct{}{}:
		defer func() { <-s.asking }()
	case <-time.After(issuerTimeout):
		return nil, errors.New("too many introspection requests are under way")
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	// The wait does not count. Otherwise, under overload, each request would get its turn with no time left.
	ctx, cancel := context.WithTimeout(ctx, issuerTimeout)
	defer cancel()
	r := s.introspected
	endpoint, err := r.introspectionEndpoint(ctx)
	if err != nil {
		return nil, err
	}
	text := string(token)
	if !isText(token) {
		text = b64.Encode(token)
	}
	form := url.Values{"token": {text}, "token_type_hint": {"access_token"}}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, endpoint, strings.NewReader(form.Encode()))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	// This sends no header, but lets net/http retry on a connection that has gone stale.
	request.Header["Idempotency-Key"] = nil
	r.authenticate(request)
	body, err := fetch.Read(r.transport, request, maxIssuerBytes)
	if err != nil {
		return nil, err
	}
	return jwt.ParseIntrospection(body)
}

// introspectionEndpoint fetches the issuer's metadata if the endpoint is not known yet.
func (r *remote) introspectionEndpoint(ctx context.Context) (string, error) {
	published, _, _ := r.published.last()
	if published.introspectionEndpoint != "" {
		return published.introspectionEndpoint, nil
	}
	await(ctx, r.published.startRefresh())
	published, _, failure := r.published.last()
	if published.introspectionEndpoint == "" {
		return "", cmp.Or(failure, errors.New("the issuer's metadata has no introspection_endpoint"))
	}
	return published.introspectionEndpoint, nil
}
