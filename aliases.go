package edgeauth

import (
	"context"
	"io"

	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/core"
)

// This file keeps the names under which the first release had what is now package admin.
// Nothing is added here.

//revive:disable:exported // each name is documented in package admin

// These types are those of package admin.
type (
	Admin               = admin.Admin
	Client              = admin.Client
	Credentials         = admin.Credentials
	SecretRotation      = admin.SecretRotation
	ImportError         = admin.ImportError
	ImportFault         = admin.ImportFault
	Enrolment           = admin.Enrolment
	InitialAccessToken  = admin.InitialAccessToken
	Resource            = admin.Resource
	ResourceCredentials = admin.ResourceCredentials
	SharedKeys          = admin.SharedKeys
	User                = admin.User
	TrustedIssuer       = admin.TrustedIssuer
	MintRequest         = admin.MintRequest
	MintedToken         = admin.MintedToken
	RevokedToken        = admin.RevokedToken
	Verdict             = admin.Verdict
	KeyInfo             = admin.KeyInfo
	KeyReport           = admin.KeyReport
	KeyState            = admin.KeyState
	Rotation            = admin.Rotation
	Status              = admin.Status
	Reloaded            = admin.Reloaded
	Finding             = admin.Finding
	Severity            = admin.Severity
)

// These constants are those of package admin.
const (
	KeyPending  = admin.KeyPending
	KeyActive   = admin.KeyActive
	KeyRetiring = admin.KeyRetiring
	Healthy     = admin.Healthy
	Warning     = admin.Warning
	Failing     = admin.Failing
)

// These errors are those of package admin.
var (
	ErrLocked = admin.ErrLocked
	ErrExists = admin.ErrExists
)

// OpenAdmin is [admin.Open].
func OpenAdmin(dir string, options ...Option) (*Admin, error) { return admin.Open(dir, options...) }

// Restore is [admin.Restore].
func Restore(ctx context.Context, dir, backup string, options ...Option) error {
	return admin.Restore(ctx, dir, backup, options...)
}

// Diagnose is [admin.Diagnose].
func Diagnose(ctx context.Context, dir string, options ...Option) []Finding {
	return admin.Diagnose(ctx, dir, options...)
}

// MoveToCluster is [admin.MoveToCluster].
func MoveToCluster(dir string, options ...Option) error { return admin.MoveToCluster(dir, options...) }

// VerifyWithKeys is [admin.VerifyWithKeys].
func VerifyWithKeys(ctx context.Context, token []byte, audience string, keys ...*core.Key) (Verdict, error) {
	return admin.VerifyWithKeys(ctx, token, audience, keys...)
}

// RestoreFrom is [admin.RestoreFrom].
func RestoreFrom(ctx context.Context, dir string, backup io.Reader, options ...Option) error {
	return admin.RestoreFrom(ctx, dir, backup, options...)
}
