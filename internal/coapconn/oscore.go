package coapconn

import (
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/oscore"
)

// An OSCORESetup is what client and server both know after a token upload in the OSCORE profile.
// Each derives its security context from it (RFC 9203 §4.3).
type OSCORESetup struct {
	// MasterSecret, Salt and IDContext are the token's input material. Salt and IDContext may be empty.
	MasterSecret    []byte
	Salt, IDContext string
	Upload          ace.Upload
	Receipt         ace.UploadReceipt
}

// ClientContext derives the client's security context.
func (s OSCORESetup) ClientContext() (*oscore.Context, error) {
	return s.derive(s.Receipt.RecipientID, s.Upload.RecipientID)
}

// ServerContext derives the server's security context.
func (s OSCORESetup) ServerContext() (*oscore.Context, error) {
	return s.derive(s.Upload.RecipientID, s.Receipt.RecipientID)
}

func (s OSCORESetup) derive(senderID, recipientID []byte) (*oscore.Context, error) {
	masterSalt, err := ace.MasterSalt(s.Salt, s.Upload.Nonce, s.Receipt.Nonce)
	if err != nil {
		return nil, err
	}
	parameters := oscore.Parameters{
		MasterSecret: s.MasterSecret,
		MasterSalt:   masterSalt,
		SenderID:     senderID,
		RecipientID:  recipientID,
	}
	if s.IDContext != "" { // an absent ID Context gives other keys than an empty one
		parameters.IDContext = []byte(s.IDContext)
	}
	return oscore.New(parameters)
}
