package main

import (
	"crypto"
	"errors"

	"github.com/go-jose/go-jose/v4"
	josejwt "github.com/go-jose/go-jose/v4/jwt"
	golangjwt "github.com/golang-jwt/jwt/v5"
	"github.com/lestrrat-go/jwx/v3/jwa"
	jwxjwt "github.com/lestrrat-go/jwx/v3/jwt"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/speed"
)

// verificationKey is what the other libraries take.
func verificationKey(key *core.Key) crypto.PublicKey {
	if key.IsSecret() {
		return key.Secret()
	}
	return key.Public()
}

// boundClaims are those of RFC 9068 and 9449 that the libraries do not know.
type boundClaims struct {
	ClientID     string `json:"client_id"`
	Scope        string `json:"scope"`
	Confirmation struct {
		Thumbprint string `json:"jkt"`
	} `json:"cnf"`
}

func (c *boundClaims) verdict(isAccessToken bool) error {
	return speed.Verdict(isAccessToken && c.ClientID != "" && c.Scope != "" && c.Confirmation.Thumbprint != "")
}

type joseClaims struct {
	josejwt.Claims
	boundClaims
}

func (c *joseClaims) check(issuer string) error {
	return c.Validate(josejwt.Expected{Issuer: issuer, AnyAudience: josejwt.Audience{audience}})
}

func joseOpener(issuer string, key *core.Key) func(string) (*joseClaims, error) {
	algorithms := []jose.SignatureAlgorithm{jose.SignatureAlgorithm(key.Algorithm())}
	material := verificationKey(key)
	return func(token string) (*joseClaims, error) {
		parsed, err := josejwt.ParseSigned(token, algorithms)
		if err != nil {
			return nil, err
		}
		claims := new(joseClaims)
		if err := parsed.Claims(material, claims); err != nil {
			return nil, err
		}
		isAccessToken := parsed.Headers[0].ExtraHeaders[jose.HeaderType] == "at+jwt"
		return claims, errors.Join(claims.check(issuer), claims.verdict(isAccessToken))
	}
}

func viaJOSE(key *core.Key) checker {
	open := joseOpener(issuerURL, key)
	return func(_ []byte, token string) error {
		_, err := open(token)
		return err
	}
}

func viaGolangJWT(key *core.Key) checker {
	material := verificationKey(key)
	getKey := golangjwt.Keyfunc(func(*golangjwt.Token) (any, error) { return material, nil })
	parser := golangjwt.NewParser(
		golangjwt.WithValidMethods([]string{string(key.Algorithm())}),
		golangjwt.WithIssuer(issuerURL),
		golangjwt.WithAudience(audience),
		golangjwt.WithExpirationRequired(),
		golangjwt.WithIssuedAt(),
	)
	return func(_ []byte, token string) error {
		var claims struct {
			golangjwt.RegisteredClaims
			boundClaims
		}
		parsed, err := parser.ParseWithClaims(token, &claims, getKey)
		if err != nil {
			return err
		}
		return claims.verdict(parsed.Header["typ"] == "at+jwt")
	}
}

// viaJWX does not check typ, because for that it would have to parse the token twice.
func viaJWX(key *core.Key) checker {
	algorithm, _ := jwa.LookupSignatureAlgorithm(string(key.Algorithm()))
	withKey := jwxjwt.WithKey(algorithm, verificationKey(key))
	checks := []jwxjwt.ValidateOption{
		jwxjwt.WithIssuer(issuerURL),
		jwxjwt.WithAudience(audience),
		jwxjwt.WithRequiredClaim("cnf"),
	}
	return func(token []byte, _ string) error {
		parsed, err := jwxjwt.Parse(token, withKey, jwxjwt.WithValidate(false))
		if err != nil {
			return err
		}
		return jwxjwt.Validate(parsed, checks...)
	}
}
