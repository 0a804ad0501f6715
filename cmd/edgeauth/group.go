package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth/admin"
)

// group makes a command that only holds other commands. Its example is the first example of each member.
// It has a RunE because cobra would otherwise answer an unknown member with help and exit status 0.
func group(name, short string, members ...*cobra.Command) *cobra.Command {
	var examples []string
	for _, member := range members {
		first, _, _ := strings.Cut(member.Example, "\n")
		examples = append(examples, first)
	}
	command := &cobra.Command{
		Use:     name,
		Short:   short,
		Example: strings.Join(examples, "\n"),
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			var names []string
			for _, member := range command.Commands() {
				names = append(names, member.Name())
			}
			return usagef("%s needs one of these commands: %s", name, strings.Join(names, ", "))
		},
	}
	command.AddCommand(members...)
	return command
}

// listCommand makes the "list" command of a group.
func listCommand[Item any](
	a *app,
	group, short string,
	list func(*admin.Admin, context.Context) ([]Item, error),
	heading string,
	row func(*report, Item),
) *cobra.Command {
	return &cobra.Command{
		Use:     "list",
		Short:   short,
		Example: "  edgeauth " + group + " list",
		Args:    cobra.NoArgs,
		RunE: a.existingNodeAction(func(ctx context.Context, node *admin.Admin, _ []string) error {
			items, err := list(node, ctx)
			if err != nil {
				return err
			}
			return output(a, items, func(r *report) {
				r.line("%s", heading)
				for _, item := range items {
					row(r, item)
				}
			})
		}),
	}
}

// removeCommand makes the "remove" command of a group.
func (a *app) removeCommand(
	group, noun, argument, example string,
	remove func(*admin.Admin, context.Context, string) error,
) *cobra.Command {
	return &cobra.Command{
		Use:     "remove " + argument,
		Short:   "Remove a " + noun,
		Example: "  edgeauth " + group + " remove " + example,
		Args:    cobra.ExactArgs(1),
		RunE: a.existingNodeAction(func(ctx context.Context, node *admin.Admin, args []string) error {
			if err := remove(node, ctx, args[0]); err != nil {
				return err
			}
			removed := struct {
				Name string `json:"removed"`
			}{args[0]}
			return output(a, removed, func(r *report) { r.line("Removed %s %s.", noun, removed.Name) })
		}),
	}
}
