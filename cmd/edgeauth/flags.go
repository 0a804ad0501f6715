package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/config"
)

// An allowFlag collects AUDIENCE=SCOPE,SCOPE.
type allowFlag struct{ allowed *[]core.Allowance }

func (f allowFlag) String() string { return "" }
func (f allowFlag) Type() string   { return "AUDIENCE=SCOPE,SCOPE" }

func (f allowFlag) Set(text string) error {
	audience, list, _ := strings.Cut(text, "=")
	scope := core.Rights(strings.Split(list, ",")...)
	if _, err := core.ParseScope(scope.String()); err != nil {
		return err
	}
	if audience == "" || len(scope) == 0 {
		return errAllowSyntax
	}
	if slices.ContainsFunc(scope, namesAudience) {
		return errors.New("it takes only one audience; repeat --allow for another")
	}
	*f.allowed = append(*f.allowed, core.Allowance{Audience: audience, Scope: scope})
	return nil
}

var errAllowSyntax = errors.New("it must be AUDIENCE=SCOPE,SCOPE, such as edge=read,write")

// namesAudience reports whether word starts with "AUDIENCE=". An equals sign in a query, as in "GET:/a?b=c", does not
// count.
func namesAudience(word string) bool {
	before, _, _ := strings.Cut(word, "?")
	return strings.Contains(before, "=")
}

func encodingFlags(command *cobra.Command, format *core.Format, profile *core.Profile) {
	choiceFlag(command, (*string)(format), "format", "token format (default jwt over HTTP, cwt over CoAP)",
		"jwt", "cwt", "reference")
	var profiles []string
	for _, known := range core.Profiles() {
		profiles = append(profiles, string(known))
	}
	choiceFlag(command, (*string)(profile), "profile", "ACE profile (default: as the client asks)", profiles...)
}

// choiceFlag adds a flag that takes one of choices, which shells then complete.
func choiceFlag(command *cobra.Command, value *string, name, usage string, choices ...string) {
	command.Flags().Var(choice{value, choices}, name, usage)
	_ = command.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp))
}

type choice struct {
	value   *string
	choices []string
}

func (c choice) String() string { return *c.value }
func (c choice) Type() string   { return strings.Join(c.choices, "|") }

func (c choice) Set(text string) error {
	if !slices.Contains(c.choices, text) {
		return fmt.Errorf("it must be one of %s", strings.Join(c.choices, ", "))
	}
	*c.value = text
	return nil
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

// durationFlag adds a flag that also takes whole days, as the configuration does.
func durationFlag(command *cobra.Command, value *time.Duration, name string, initial time.Duration, usage string) {
	*value = initial
	command.Flags().Var((*duration)(value), name, usage)
}

type duration time.Duration

func (d *duration) Type() string { return "duration" }

func (d *duration) String() string {
	if *d == 0 {
		return ""
	}
	return time.Duration(*d).String()
}

func (d *duration) Set(text string) error {
	parsed, err := config.ParseDuration(text)
	if err != nil || parsed < 0 {
		return errors.New("it must be a duration such as 90s, 15m, 24h or 7d")
	}
	*d = duration(parsed)
	return nil
}

// firstOr returns a command's optional argument, or fallback if there is none.
func firstOr(args []string, fallback string) string {
	if len(args) == 0 {
		return fallback
	}
	return args[0]
}
