package coap

import (
	"bytes"
	"context"

	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/coapconn"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/oscore"
)

// serveAuthzInfo receives a token (RFC 9200 §5.10.1). It accepts any Content-Format or none,
// since no Content-Format number exists for a JWT.
func (s *Server) serveAuthzInfo(w mux.ResponseWriter, r *mux.Message) {
	over, _ := peerOf(w).role.proof().(*core.OSCOREProof)
	receipt, err := s.acceptUpload(r, over)
	if err != nil {
		s.refuseUpload(w, core.AsError(err), over != nil)
		return
	}
	if receipt == nil {
		diagnose(w, codes.Created, "")
		return
	}
	writeCBOR(w, codes.Created, ace.ContentFormat, receipt)
}

// acceptUpload hands the token in r to the verifier. over is set if r came over a token's OSCORE context, and r then
// updates that context's token. The receipt is nil unless r sets up a new OSCORE context.
func (s *Server) acceptUpload(r *mux.Message, over *core.OSCOREProof) (*ace.UploadReceipt, error) {
	payload, err := s.readBody(r)
	if err != nil {
		return nil, err
	}
	upload, err := ace.ParseUpload(payload)
	if err != nil {
		return nil, core.Refuse(core.InvalidRequest, "%v", err)
	}
	if over != nil {
		return nil, s.config.Verifier.UpdateOSCORE(r.Context(), upload.Token, over)
	}
	if upload.Nonce != nil || upload.RecipientID != nil {
		return s.setUpOSCORE(r.Context(), upload)
	}
	_, err = s.config.Verifier.Hold(r.Context(), upload.Token)
	return nil, err
}

// refuseUpload answers with the response code that RFC 9200 §5.10.1.1 gives for the refusal.
func (s *Server) refuseUpload(w mux.ResponseWriter, refusal *core.Error, isUpdate bool) {
	code := codes.Unauthorized
	body := ace.Refusal{Error: ace.Errors.Number(string(refusal.Code))}
	switch {
	case refusal.Reason == core.StaleNonce:
		body = s.hints(peerOf(w), nil)
	case isUpdate: // a failed update always gets 4.01 (RFC 9203 §4.2)
	case refusal.Reason == core.WrongAudience:
		code = codes.Forbidden
	case refusal.Reason == core.Malformed || refusal.Code != core.InvalidToken:
		code = codes.BadRequest
	}
	s.refuse(w, code, refusal, body)
}

// setUpOSCORE derives and stores the security context for an upload (RFC 9203 §4.3). A random nonce2 gives each
// context new keys, so its sequence numbers need not survive a restart.
func (s *Server) setUpOSCORE(ctx context.Context, upload ace.Upload) (*ace.UploadReceipt, error) {
	if len(upload.Nonce) == 0 || upload.RecipientID == nil || len(upload.RecipientID) > oscore.MaxIDBytes {
		return nil, core.Refuse(core.InvalidRequest,
			"OSCORE needs nonce1, and an ace_client_recipientid of at most %d bytes", oscore.MaxIDBytes)
	}
	material, err := s.config.Verifier.HoldForOSCORE(ctx, upload.Token)
	if err != nil {
		return nil, err
	}
	setup := coapconn.OSCORESetup{
		MasterSecret: material.Key.Secret(),
		Salt:         material.Salt,
		IDContext:    material.IDContext,
		Upload:       upload,
		Receipt:      ace.UploadReceipt{Nonce: secret.Bytes(8)},
	}
	// Try random Recipient IDs until one differs from the client's and from that of every other context.
	for {
		setup.Receipt.RecipientID = secret.Bytes(4)
		if bytes.Equal(setup.Receipt.RecipientID, upload.RecipientID) {
			continue
		}
		derived, err := setup.ServerContext()
		if err != nil {
			return nil, err
		}
		security := &securityContext{
			Context:   derived,
			name:      contextName{recipientID: string(setup.Receipt.RecipientID)},
			serial:    s.serial.Add(1),
			idContext: material.IDContext,
			role:      role{holder: material.Key},
		}
		if stored := s.contexts.add(security); stored == security {
			return &setup.Receipt, nil
		}
	}
}
