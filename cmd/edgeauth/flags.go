package main

import (
	"errors"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth/core"
)

// An allowFlag collects AUDIENCE=SCOPE,SCOPE.
type allowFlag struct{ allowed *[]core.Allowance }

func (f allowFlag) String() string { return "" }
func (f allowFlag) Type() string   { return "AUDIENCE=SCOPE,SCOPE" }

func (f allowFlag) Set(text string) error {
	audience, list, _ := strings.Cut(text, "=")
	scope := core.Rights(strings.Split(list, ",")...)
	_, err := core.ParseScope(scope.String())
	if err == nil && (audience == "" || len(scope) == 0) {
		err = errors.New("it must be AUDIENCE=SCOPE,SCOPE, such as edge=read,write")
	}
	namesAudience := func(right string) bool { before, _, _ := strings.Cut(right, "?"); return strings.Contains(before, "=") }
	if err == nil && slices.ContainsFunc(scope, namesAudience) {
		err = errors.New("it names one audience; repeat --allow for another")
	}
	*f.allowed = append(*f.allowed, core.Allowance{Audience: audience, Scope: scope})
	return err
}

func encodingFlags(command *cobra.Command, format *core.Format, profile *core.Profile) {
	command.Flags().StringVar((*string)(format), "format", "", "token `format`: jwt, cwt or reference (default jwt over HTTP, cwt over CoAP)")
	command.Flags().StringVar((*string)(profile), "profile", "", "ACE `profile`: coap_dtls or coap_oscore (default: as the client asks)")
}

func describeAllowed(allowed []core.Allowance) string {
	var rules []string
	for _, allowance := range allowed {
		rules = append(rules, allowance.Audience+"="+strings.Join(allowance.Scope, ","))
	}
	return strings.Join(rules, " ")
}

// A grantFlag collects grant types, which commas may separate.
type grantFlag struct{ grants *[]core.GrantType }

func (f grantFlag) String() string { return "" }
func (f grantFlag) Type() string   { return "TYPE" }

func (f grantFlag) Set(text string) error {
	for name := range strings.SplitSeq(text, ",") {
		*f.grants = append(*f.grants, core.GrantType(name))
	}
	return nil
}
