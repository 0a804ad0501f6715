package main

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"time"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/coapconn"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// A demoStep is one row of the demo. Its run fills in the result, or returns an error if the outcome is unexpected.
type demoStep struct {
	name string
	run  func(context.Context, *demoResult) error
}

// A tour has a registered client for each format, and an attacker who has no key.
type tour struct {
	at       edgeauth.Addresses
	clients  map[core.Format]*client.Client
	attacker *http.Client
}

var demoClientIDs = map[core.Format]string{core.JWT: "panel-1", core.CWT: "sensor-1"}

func (a *app) newTour(ctx context.Context, node *edgeauth.Node, dir string) (*tour, error) {
	trust, err := a.trustCA(filepath.Join(dir, "ca.pem"))
	if err != nil {
		return nil, err
	}
	t := &tour{
		at:       node.Addresses(),
		clients:  map[core.Format]*client.Client{},
		attacker: &http.Client{Transport: &http.Transport{TLSClientConfig: trust}},
	}
	for format, id := range demoClientIDs {
		allowed := []core.Allowance{{Audience: edgeauth.Audience, Scope: core.Scope{"read"}}}
		credentials, err := node.Admin().AddClient(ctx, admin.Client{ID: id, Format: format, Allow: allowed})
		if err != nil {
			return nil, err
		}
		config := client.Config{
			ClientID:     id,
			ClientSecret: credentials.ClientSecret,
			Issuer:       t.at.Issuer,
			TLS:          trust,
			CoAPTokenURL: "coaps://" + t.at.CoAPS + "/token",
			AuthzInfoURL: "coap://" + t.at.CoAP + "/authz-info",
		}
		if config.PSK, err = hex.DecodeString(credentials.PSKHex); err != nil {
			return nil, err
		}
		if t.clients[format], err = client.New(config); err != nil {
			return nil, err
		}
	}
	return t, nil
}

func (t *tour) close() {
	t.attacker.CloseIdleConnections()
	for _, c := range t.clients {
		_ = c.Close()
	}
}

func (t *tour) steps() []demoStep {
	return []demoStep{
		t.overHTTP(core.JWT),
		t.overHTTP(core.CWT),
		t.overCoAP(core.JWT),
		t.overCoAP(core.CWT),
		{"Stolen JWT, as a bearer token", t.stolenAsBearer},
		{"Stolen JWT, with the attacker's key", t.stolenWithOtherKey},
		{"Replayed JWT and proof", t.replayed},
		{"Stolen CWT, with the attacker's key", t.stolenOverDTLS},
	}
}

// whoAmI is the answer of /whoami, or its refusal.
type whoAmI struct {
	ClientID    string         `json:"client_id"`
	Scope       string         `json:"scope"`
	Format      core.Format    `json:"format"`
	Proof       core.ProofKind `json:"proof"`
	Description string         `json:"error_description"`
}

func (w whoAmI) expect(format core.Format, proof core.ProofKind, token *client.Token, result *demoResult) error {
	if w != (whoAmI{ClientID: demoClientIDs[format], Scope: "read", Format: format, Proof: proof}) {
		return fmt.Errorf("/whoami answered %+v", w)
	}
	result.TokenBytes = len(token.Value)
	result.Outcome = fmt.Sprintf("accepted as %s with scope %s, proof %s", w.ClientID, w.Scope, w.Proof)
	return nil
}

// askHTTP requests /whoami, and returns the status code and the answer.
func (t *tour) askHTTP(ctx context.Context, through *http.Client, header http.Header) (int, whoAmI, error) {
	var answer whoAmI
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, t.at.Issuer+"/whoami", nil)
	if err != nil {
		return 0, answer, err
	}
	request.Header = header
	response, err := through.Do(request)
	if err != nil {
		return 0, answer, err
	}
	err = json.NewDecoder(response.Body).Decode(&answer)
	return response.StatusCode, answer, errors.Join(err, response.Body.Close())
}

func (t *tour) overHTTP(format core.Format) demoStep {
	name := strings.ToUpper(string(format)) + " over HTTPS"
	return demoStep{name, func(ctx context.Context, result *demoResult) error {
		token, err := t.clients[format].HTTPToken(ctx)
		if err != nil {
			return err
		}
		_, answer, err := t.askHTTP(ctx, t.clients[format].HTTP(), http.Header{})
		if err != nil {
			return err
		}
		return answer.expect(format, core.DPoP, token, result)
	}}
}

func (t *tour) overCoAP(format core.Format) demoStep {
	name := strings.ToUpper(string(format)) + " over CoAP"
	return demoStep{name, func(ctx context.Context, result *demoResult) error {
		token, err := t.clients[format].CoAPToken(ctx)
		if err != nil {
			return err
		}
		response, err := t.clients[format].CoAP(ctx, client.CoAPRequest{URL: "coaps://" + t.at.CoAPS + "/whoami"})
		if err != nil {
			return err
		}
		answer, err := strictcbor.Map[whoAmI](response.Body)
		if err != nil {
			return fmt.Errorf("/whoami answered %s: %w", coapStatus(response.Code), err)
		}
		return answer.expect(format, core.DTLS, token, result)
	}}
}

// expectRefusal sends the attacker's request. It fails unless the request is refused for the given reason.
func (t *tour) expectRefusal(ctx context.Context, header http.Header, reason string, result *demoResult) error {
	status, answer, err := t.askHTTP(ctx, t.attacker, header)
	if err != nil {
		return err
	}
	if status != http.StatusUnauthorized || !strings.Contains(answer.Description, reason) {
		return fmt.Errorf("/whoami answered %d, %+v", status, answer)
	}
	result.Outcome = "refused: " + answer.Description
	return nil
}

// proofHeaders returns the JWT client's token with a DPoP proof, signed by key, or by the token's key if key is nil.
func (t *tour) proofHeaders(ctx context.Context, key *core.Key) (http.Header, error) {
	token, err := t.clients[core.JWT].HTTPToken(ctx)
	if err != nil {
		return nil, err
	}
	if key == nil {
		key = token.Key
	}
	hash := sha256.Sum256(token.Value)
	proof, err := jwt.SignDPoP(&core.DPoPProof{
		Signature: core.Signature{Key: key},
		ID:        secret.Text(16),
		Method:    http.MethodGet,
		URL:       t.at.Issuer + "/whoami",
		IssuedAt:  time.Now(),
		TokenHash: hash[:],
	})
	return http.Header{"Authorization": {"DPoP " + string(token.Value)}, "Dpop": {proof}}, err
}

func (t *tour) stolenAsBearer(ctx context.Context, result *demoResult) error {
	token, err := t.clients[core.JWT].HTTPToken(ctx)
	if err != nil {
		return err
	}
	header := http.Header{"Authorization": {"Bearer " + string(token.Value)}}
	return t.expectRefusal(ctx, header, "bound to a key", result)
}

func (t *tour) stolenWithOtherKey(ctx context.Context, result *demoResult) error {
	key, err := core.GenerateKey("", core.ES256)
	if err != nil {
		return err
	}
	header, err := t.proofHeaders(ctx, key)
	if err != nil {
		return err
	}
	return t.expectRefusal(ctx, header, "another key", result)
}

func (t *tour) replayed(ctx context.Context, result *demoResult) error {
	header, err := t.proofHeaders(ctx, nil)
	if err != nil {
		return err
	}
	status, _, err := t.askHTTP(ctx, t.attacker, header)
	if status != http.StatusOK {
		return errors.Join(fmt.Errorf("the proof's first use got %d", status), err)
	}
	return t.expectRefusal(ctx, header, "replay", result)
}

// stolenOverDTLS tries a handshake with a stolen token and a wrong key. A DTLS server drops such messages without an
// answer (RFC 6347 §4.1.2.7), so the step waits many times as long as the handshake takes with the right key.
func (t *tour) stolenOverDTLS(ctx context.Context, result *demoResult) error {
	token, err := t.clients[core.CWT].CoAPToken(ctx)
	if err != nil {
		return err
	}
	start := time.Now()
	owner, err := coapconn.Dialer{}.DTLS(ctx, t.at.CoAPS, coapconn.PSK(token.Value, token.Key.Secret()))
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, 200*time.Millisecond+10*time.Since(start))
	defer cancel()
	_ = owner.Close()
	forged, err := coapconn.Dialer{}.DTLS(ctx, t.at.CoAPS, coapconn.PSK(token.Value, secret.Bytes(16)))
	if err == nil {
		return errors.Join(errors.New("the handshake completed"), forged.Close())
	}
	if !errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	result.Outcome = "refused: the DTLS handshake never completes"
	return nil
}
