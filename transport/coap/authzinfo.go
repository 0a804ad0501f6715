package coap

import (
	"context"

	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/oscore"
)

// serveAuthzInfo takes a token with any Content-Format or none, since a JWT has no number.
func (s *Server) serveAuthzInfo(w mux.ResponseWriter, r *mux.Message) {
	over, isUpdate := peerOf(w).role.proof().(*core.OSCOREProof)
	var receipt *ace.UploadReceipt
	upload, err := s.readUpload(r)
	switch {
	case err != nil:
	case isUpdate:
		err = s.config.Verifier.UpdateOSCORE(r.Context(), upload.Token, over)
	case upload.Nonce != nil || upload.RecipientID != nil:
		receipt, err = s.setUpOSCORE(r.Context(), upload)
	default:
		_, err = s.config.Verifier.Hold(r.Context(), upload.Token)
	}
	switch {
	case err != nil:
		s.refuseUpload(w, core.AsError(err), isUpdate)
	case receipt != nil:
		writeCBOR(w, codes.Created, ace.ContentFormat, receipt)
	default:
		diagnose(w, codes.Created, "")
	}
}

func (s *Server) readUpload(r *mux.Message) (ace.Upload, error) {
	payload, err := s.readBody(r)
	if err != nil {
		return ace.Upload{}, err
	}
	upload, err := ace.ParseUpload(payload)
	if err != nil {
		return upload, core.Refuse(core.InvalidRequest, "%v", err)
	}
	return upload, nil
}

// refuseUpload follows RFC 9200 §5.10.1.1, and for an update RFC 9203 §4.2.
func (s *Server) refuseUpload(w mux.ResponseWriter, refusal *core.Error, isUpdate bool) {
	code, body := codes.Unauthorized, ace.Refusal{Error: ace.Errors.Number(string(refusal.Code))}
	switch {
	case refusal.Reason == core.StaleNonce:
		body = s.hints(nil)
	case isUpdate:
	case refusal.Reason == core.WrongAudience:
		code = codes.Forbidden
	case refusal.Reason == core.Malformed || refusal.Code != core.InvalidToken:
		code = codes.BadRequest
	}
	s.refuse(w, code, refusal, body)
}

// setUpOSCORE follows RFC 9203 §4.3. A random nonce2 makes each context new,
// so none of its numbers needs to outlive the process.
func (s *Server) setUpOSCORE(ctx context.Context, upload ace.Upload) (*ace.UploadReceipt, error) {
	if len(upload.Nonce) == 0 || upload.RecipientID == nil || len(upload.RecipientID) > oscore.MaxIDBytes {
		return nil, core.Refuse(core.InvalidRequest, "OSCORE needs nonce1, and an ace_client_recipientid of at most %d bytes", oscore.MaxIDBytes)
	}
	material, err := s.config.Verifier.HoldForOSCORE(ctx, upload.Token)
	if err != nil {
		return nil, err
	}
	receipt := &ace.UploadReceipt{Nonce: secret.Bytes(8)}
	parameters := oscore.Parameters{MasterSecret: material.Key.Secret(), SenderID: upload.RecipientID}
	if material.IDContext != "" {
		parameters.IDContext = []byte(material.IDContext)
	}
	if parameters.MasterSalt, err = ace.MasterSalt(material.Salt, upload.Nonce, receipt.Nonce); err != nil {
		return nil, err
	}
	for {
		if receipt.RecipientID = secret.Bytes(4); string(receipt.RecipientID) == string(upload.RecipientID) {
			continue
		}
		parameters.RecipientID = receipt.RecipientID
		derived, err := oscore.New(parameters)
		if err != nil {
			return nil, err
		}
		name := contextName{recipientID: string(receipt.RecipientID)}
		if s.contexts.add(&securityContext{Context: derived, name: name, idContext: material.IDContext, role: role{holder: material.Key}}) {
			return receipt, nil
		}
	}
}
