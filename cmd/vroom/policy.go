package main

import (
	"cmp"
	"fmt"
	"os"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/vroom-net/vroom/fleet"
	"github.com/vroom-net/vroom/internal/percent"
)

// policyFlags name the inventory, and override its policy.
type policyFlags struct {
	flags            *pflag.FlagSet
	inventory        string
	weights, compare []string
	headroom         percent.Share
	spare            int
	allowSPOF        bool
}

func (p *policyFlags) register(cmd *cobra.Command) {
	p.flags = cmd.Flags()
	p.flags.StringVar(&p.inventory, "inventory", "", "the `file` of sites, links, watts and policy (default: $VROOM_INVENTORY, the lab's)")
	p.flags.StringSliceVar(&p.weights, "weights", nil, "weigh the objectives by a `list` such as host_load=3,link_load=2,stretch=1,reliability=1,power=0")
	p.flags.StringSliceVar(&p.compare, "compare", nil, "weigh them by a `list` of pairs, such as power:stretch=3 if power matters three times as much")
	p.flags.Var(&p.headroom, "headroom", "how much of each link to leave free (default: the inventory's, or 20%)")
	p.flags.Lookup("headroom").DefValue = ""
	p.flags.BoolVar(&p.allowSPOF, "allow-spof", false, "accept new single points of failure")
}

// registerSpare is for the commands that keep spare hosts.
func (p *policyFlags) registerSpare() {
	p.flags.IntVar(&p.spare, "spare", 0, "keep this many hosts empty and on (default: the inventory's, or none)")
}

// load returns a nil inventory if none is named.
func (p *policyFlags) load(a *app) (inventory *fleet.Inventory, options fleet.Options, err error) {
	if p.spare < 0 {
		return nil, options, usagef("--spare cannot be negative")
	}
	var (
		weights fleet.Weights
		warning string
	)
	if len(p.weights)+len(p.compare) > 0 {
		if weights, warning, err = fleet.Weigh(p.weights, p.compare); err != nil {
			return nil, options, usageError{err}
		}
	}
	if path := cmp.Or(p.inventory, os.Getenv("VROOM_INVENTORY"), a.choice.LabInventory()); path != "" {
		if inventory, err = fleet.LoadInventory(path); err != nil {
			return nil, options, err
		}
	}
	for _, warning := range append([]string{warning}, inventory.Warnings()...) {
		if warning != "" {
			fmt.Fprintln(a.stderr, "warning:", warning)
		}
	}
	options = inventory.Options()
	options.Weights, options.ConsolidateWeights = cmp.Or(weights, options.Weights), cmp.Or(weights, options.ConsolidateWeights)
	if p.flags.Changed("headroom") {
		options.Headroom = float64(p.headroom)
	}
	if p.flags.Changed("spare") {
		options.Spare = p.spare
	}
	if p.flags.Changed("allow-spof") {
		options.AllowSPOF = p.allowSPOF
	}
	return inventory, options, nil
}
