package main

import "github.com/spf13/cobra"

func init() { register(newGetCommand) }

func newGetCommand(a *app) *cobra.Command {
	cmd := group("get", "List hosts, routers, links, migrations, routes or ports",
		newGetHosts(a), newGetRouters(a), newGetLinks(a), newGetMigrations(a), newGetRoutes(a), newGetPorts(a))
	cmd.Example = `  vroom get routers
  vroom get routes r1 -o json`
	cmd.PersistentFlags().VarP(&a.format, "output", "o", "text or json")
	return cmd
}
