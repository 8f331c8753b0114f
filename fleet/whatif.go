package fleet

import "github.com/vroom-net/vroom/fleet/internal/whatif"

type (
	// Loss names the hosts, sites, links and shared-risk groups that fail together.
	Loss = whatif.Loss
	// Impact is what a loss does to routers and traffic.
	Impact = whatif.Impact
	// Shift is a link's traffic before and after a loss.
	Shift = whatif.Shift
	// Survey lists the single failures that cut the network or overload a link.
	Survey = whatif.Survey
)

// WhatIf works out a loss. State.After gives the state to ask of for after a plan.
func WhatIf(s *State, loss Loss) (*Impact, error) { return whatif.Assess(s, loss) }

// SingleFailures tries the loss of each host, site, link and shared-risk group.
func SingleFailures(s *State) (*Survey, error) { return whatif.Explore(s) }
