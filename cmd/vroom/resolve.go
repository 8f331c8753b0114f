package main

import (
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/client"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

func init() { register(newResolveCommand) }

func newResolveCommand(a *app) *cobra.Command {
	var lost string
	cmd := &cobra.Command{
		Use:   "resolve ID",
		Short: "Explain a migration whose outcome is in doubt, and settle it",
		Long: `Explain a migration whose outcome is in doubt, and settle it.

If the two hosts cannot reach each other, this passes the source's word on to the
target. If one of them is gone, power it off and name it with --lost: the other
then keeps the router, and the lost one removes its copy if it comes back.`,
		Example: "  vroom resolve ID\n  vroom resolve ID --lost h2",
		Args:    exactly("ID"),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			r, err := c.Resolve(ctx, args[0], lost)
			if err != nil {
				return err
			}
			view := viewResolution(args[0], r)
			if err := a.report(view, view.summarize); err != nil || r.Outcome != vroomv1.Outcome_OUTCOME_IN_DOUBT {
				return err
			}
			if len(r.Silent) == 0 {
				return fmt.Errorf("it settles once %s can reach %s", r.From, r.To)
			}
			return fmt.Errorf("it settles once %[1]s is back; or power %[1]s off, and run \"vroom resolve %[2]s --lost %[1]s\"", r.Silent[0], args[0])
		}),
	}
	cmd.Flags().StringVar(&lost, "lost", "", "the source or target `host`, which you have made sure is powered off")
	return a.reporting(cmd)
}

type resolutionView struct {
	ID      string        `json:"id"`
	Router  string        `json:"router"`
	From    string        `json:"from"`
	To      string        `json:"to"`
	Outcome string        `json:"outcome"`
	Hosts   []accountView `json:"hosts"`
}

type accountView struct {
	Host    string `json:"host"`
	Account string `json:"account"`
}

func viewResolution(id string, r client.Resolution) resolutionView {
	hosts := each(r.Standings, func(s *vroomv1.Standing) accountView { return accountView{s.GetHost(), s.GetAccount()} })
	hosts = append(hosts, each(r.Silent, func(host string) accountView { return accountView{host, "does not answer"} })...)
	return resolutionView{id, r.Router, r.From, r.To, strings.ToLower(strings.TrimPrefix(r.Outcome.String(), "OUTCOME_")), hosts}
}

func (r resolutionView) summarize(w io.Writer) {
	fmt.Fprintf(w, "migration %s of %s from %s to %s is %s\n", r.ID, r.Router, r.From, r.To, strings.ReplaceAll(r.Outcome, "_", " "))
	for _, host := range r.Hosts {
		row(w, "  "+host.Host, host.Account)
	}
}
