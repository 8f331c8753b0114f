package main

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/internal/cordon"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

func init() { register(newCordonCommand, newUncordonCommand) }

type cordonView struct {
	Holder string    `json:"holder"`
	Reason string    `json:"reason"`
	By     string    `json:"by"`
	Since  time.Time `json:"since"`
}

func viewCordon(c *vroomv1.Cordon) cordonView {
	return cordonView{c.GetHolder(), c.GetReason(), c.GetBy(), c.GetSince().AsTime()}
}

func (c cordonView) String() string {
	text := fmt.Sprintf("cordoned by %s (%s) since %s", c.Holder, c.By, c.Since.Local().Format("2006-01-02 15:04"))
	if c.Reason != "" {
		text += ": " + c.Reason
	}
	return text
}

// cordonResult is what cordon and uncordon report.
type cordonResult struct {
	Host    string       `json:"host"`
	Changed bool         `json:"changed"`
	Cordons []cordonView `json:"cordons"`
}

func holderFlag(cmd *cobra.Command, holder *string) {
	cmd.Flags().StringVar(holder, "holder", cordon.Operator, "whose cordon it is, by any `name`; each holder has its own")
}

func newCordonCommand(a *app) *cobra.Command {
	var holder, reason string
	cmd := &cobra.Command{
		Use:   "cordon HOST",
		Short: "Keep new and arriving routers off a host",
		Long: `Keep new and arriving routers off a host. Those that are there stay.

The host's agent stores the cordon and enforces it, also after a restart.`,
		Example: `  vroom cordon h2 --reason "fan alarm"`,
		Args:    exactly("HOST"),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			answer, err := c.Cordon(ctx, args[0], holder, reason)
			if err != nil {
				return err
			}
			result := cordonResult{args[0], answer.GetChanged(), each(answer.GetCordons(), viewCordon)}
			return a.report(result, func(w io.Writer) {
				if result.Changed {
					fmt.Fprintln(w, result.Host, "is cordoned")
				} else {
					fmt.Fprintln(w, result.Host, "was cordoned already")
				}
			})
		}),
	}
	cmd.Flags().StringVar(&reason, "reason", "", "a line of `text` for those who find the host cordoned")
	holderFlag(cmd, &holder)
	return a.reporting(cmd)
}

func newUncordonCommand(a *app) *cobra.Command {
	var holder string
	cmd := &cobra.Command{
		Use:   "uncordon HOST",
		Short: "Let a host take routers again",
		Long:  `Let a host take routers again. None moves; "vroom restore" also brings its own back.`,
		Example: `  vroom uncordon h2
  vroom uncordon h2 --holder change-1042`,
		Args: exactly("HOST"),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			answer, err := c.Uncordon(ctx, args[0], holder)
			if err != nil {
				return err
			}
			result := cordonResult{args[0], answer.GetChanged(), each(answer.GetCordons(), viewCordon)}
			return a.report(result, func(w io.Writer) {
				for _, other := range result.Cordons {
					fmt.Fprintf(w, "%s is still %s; %s\n", result.Host, other, cordon.Advice(result.Host, other.Holder))
				}
				switch {
				case len(result.Cordons) > 0:
				case result.Changed:
					fmt.Fprintln(w, result.Host, "takes routers again")
				default:
					fmt.Fprintln(w, result.Host, "was not cordoned")
				}
			})
		}),
	}
	holderFlag(cmd, &holder)
	return a.reporting(cmd)
}
