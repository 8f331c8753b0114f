package main

import (
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/internal/pki"
)

func init() { register(newPKICommand) }

func newPKICommand(a *app) *cobra.Command {
	var dir string
	cmd := group("pki", "Make and renew the certificates of hosts and operators", newPKIInit(a, &dir),
		newPKIIssue(a, &dir), newPKIRenew(a, &dir), newPKIList(a, &dir))
	cmd.Example = `  vroom pki init
  vroom pki issue h1 --role agent
  vroom pki issue noc --role operator`
	cmd.PersistentFlags().StringVar(&dir, "dir", "pki", "the `folder` of the authority and its certificates")
	return cmd
}

func newPKIInit(a *app, dir *string) *cobra.Command {
	return &cobra.Command{
		Use:     "init",
		Short:   "Make a certificate authority",
		Example: "  vroom pki init --dir pki",
		Args:    exactly(),
		RunE: func(*cobra.Command, []string) error {
			authority, err := pki.NewAuthority("vroom")
			if err != nil {
				return err
			}
			if err := authority.Save(*dir); err != nil {
				return err
			}
			_, err = fmt.Fprintf(a.stdout, "wrote ca.pem and ca.key to %s; keep ca.key off the hosts\n", *dir)
			return err
		},
	}
}

func newPKIIssue(a *app, dir *string) *cobra.Command {
	var roleName string
	cmd := &cobra.Command{
		Use:     "issue NAME --role ROLE",
		Short:   "Issue a certificate and its key, for two years",
		Example: "  vroom pki issue h1 --role agent\n  vroom pki issue noc --role operator",
		Args:    exactly("NAME"),
		RunE: func(_ *cobra.Command, args []string) error {
			role, err := pki.ParseRole(roleName)
			if err != nil {
				return usagef("--role must be agent, operator or viewer")
			}
			authority, err := pki.LoadAuthority(*dir)
			if err != nil {
				return err
			}
			files, err := authority.Issue(*dir, args[0], role)
			if err != nil {
				return err
			}
			_, err = fmt.Fprintf(a.stdout, "wrote %s and %s; use them with %s\n", files.Cert, files.Key, files.CA)
			return err
		},
	}
	cmd.Flags().StringVar(&roleName, "role", "", "the holder's `role`: agent (NAME is the host's name), operator or viewer")
	return cmd
}

func newPKIRenew(a *app, dir *string) *cobra.Command {
	return &cobra.Command{
		Use:   "renew NAME...",
		Short: "Renew certificates for two years, with their roles and keys",
		Long: `Renew certificates for two years, with their roles and keys.

Copy each new NAME.pem over the old one. An agent takes it up without a restart.`,
		Example: "  vroom pki renew h1 h2 noc",
		RunE: func(_ *cobra.Command, names []string) error {
			if len(names) == 0 {
				return usagef("vroom pki renew needs NAME")
			}
			authority, err := pki.LoadAuthority(*dir)
			if err != nil {
				return err
			}
			for _, name := range names {
				renewed, err := authority.Renew(*dir, name)
				if err != nil {
					return err
				}
				fmt.Fprintf(a.stdout, "wrote %s, valid until %s\n", renewed.Path, renewed.Expires.Format(time.DateOnly))
			}
			return nil
		},
	}
}

func newPKIList(a *app, dir *string) *cobra.Command {
	return a.reporting(&cobra.Command{
		Use:     "list",
		Short:   "List the certificates that the authority has issued, and when they expire",
		Example: "  vroom pki list",
		Args:    exactly(),
		RunE: func(*cobra.Command, []string) error {
			authority, err := pki.LoadAuthority(*dir)
			if err != nil {
				return err
			}
			issued, err := authority.List(*dir)
			if err != nil {
				return err
			}
			return a.report(list(issued), func(w io.Writer) {
				row(w, "NAME", "ROLE", "EXPIRES")
				for _, c := range issued {
					row(w, c.Name, c.Role, c.Expires.Format(time.DateOnly))
				}
			})
		},
	})
}
