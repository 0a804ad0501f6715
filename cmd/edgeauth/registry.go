package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth"
)

// listCommand makes the "list" of a group.
func listCommand[Item any](a *app, group, short string, list func(*edgeauth.Admin, context.Context) ([]Item, error), heading string, row func(*report, Item)) *cobra.Command {
	return &cobra.Command{
		Use:     "list",
		Short:   short,
		Example: "  edgeauth " + group + " list",
		Args:    cobra.NoArgs,
		RunE: a.directoryAction(func(ctx context.Context, admin *edgeauth.Admin, _ []string) error {
			items, err := list(admin, ctx)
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

// removeCommand makes the "remove" of a group.
func (a *app) removeCommand(group, noun, argument, example string, remove func(*edgeauth.Admin, context.Context, string) error) *cobra.Command {
	return &cobra.Command{
		Use:     "remove " + argument,
		Short:   "Remove a " + noun,
		Example: "  edgeauth " + group + " remove " + example,
		Args:    cobra.ExactArgs(1),
		RunE: a.directoryAction(func(ctx context.Context, admin *edgeauth.Admin, args []string) error {
			if err := remove(admin, ctx, args[0]); err != nil {
				return err
			}
			removed := struct {
				Name string `json:"removed"`
			}{args[0]}
			return output(a, removed, func(r *report) { r.line("Removed %s %s.", noun, removed.Name) })
		}),
	}
}
