package main

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth/admin"
)

func (a *app) tokenVerifyCommand() *cobra.Command {
	var audience string
	var keyFiles []string
	command := &cobra.Command{
		Use:   "verify [TOKEN | FILE | -]",
		Short: "Show step by step why a token passes or fails",
		Long: `Check a token as its resource server would, but without proof of possession.
The node need not be running. With --key, no state directory is needed, and revocation is not checked.`,
		Example: `  edgeauth token verify eyJhbGciOiJFUzI1NiIs...
  edgeauth token verify token.cbor --audience lamp --key lamp.json --key issuer.pem`,
		Args: cobra.MaximumNArgs(1),
	}
	command.Flags().StringVar(&audience, "audience", "", "`name` of the resource server (default: the token's own)")
	command.Flags().StringArrayVar(&keyFiles, "key", nil,
		"`file` with the issuer's public keys, or with those that it shares with that server (repeatable)")
	command.RunE = a.action(func(ctx context.Context, args []string) error {
		token, err := a.readToken(firstOr(args, "-"))
		if err != nil {
			return err
		}
		verdict, err := a.verify(ctx, token, audience, keyFiles)
		if err != nil {
			return err
		}
		if err := output(a, verdict, func(r *report) { describeVerdict(r, verdict) }); err != nil {
			return err
		}
		if !verdict.Valid {
			return errors.New("the token is not valid")
		}
		return nil
	})
	return command
}

func (a *app) verify(ctx context.Context, token []byte, audience string, keyFiles []string) (admin.Verdict, error) {
	var verdict admin.Verdict
	if len(keyFiles) == 0 {
		err := a.withExistingNode(func(node *admin.Admin) (err error) {
			verdict, err = node.Verify(ctx, token, audience)
			return err
		})
		return verdict, err
	}
	keys, err := readKeyFiles(keyFiles)
	if err != nil {
		return verdict, err
	}
	return admin.VerifyWithKeys(ctx, token, audience, keys...)
}

func describeVerdict(r *report, verdict admin.Verdict) {
	passed := map[string]string{
		"size":        "within the limit",
		"protection":  "a " + string(verdict.Format) + " under a trusted key",
		"issuer":      orDash(verdict.Issuer),
		"dates":       "it expires at " + verdict.Expires.Format(time.RFC3339),
		"audience":    strings.Join(verdict.Audience, " "),
		"key binding": "as the resource requires; a request must also prove possession of the key",
		"revocation":  "not revoked",
	}
	for _, step := range verdict.Steps {
		if step.Problem == "" {
			r.line("ok\t%s\t%s", step.Check, passed[step.Check])
		} else {
			r.line("FAILED\t%s\t%s", step.Check, step.Problem)
		}
	}
	if verdict.Valid {
		r.line("\nValid: client %s, subject %s, scope %q.", verdict.ClientID, verdict.Subject, verdict.Scope)
	}
}
