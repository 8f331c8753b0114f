// Package fleet plans where routers run, carries the plans out, and says what a
// failure would do. docs/placement.md has the constraints and the objectives.
package fleet

import (
	"github.com/vroom-net/vroom/fleet/internal/model"
	"github.com/vroom-net/vroom/fleet/internal/place"
)

type (
	// State is a fleet at one instant. It is all that planning looks at.
	State = model.State
	// Options are the operator's policy. They come from Inventory.Options.
	Options = model.Options
	// Weights say how much each objective counts.
	Weights = model.Weights
	// Plan is a way from one placement to another.
	Plan = model.Plan
	// Move is one migration of a plan.
	Move = model.Move
	// Summary is what a placement costs and risks.
	Summary = model.Summary
	// Ranking orders the hosts that one router could move to.
	Ranking = model.Ranking
	// BlockedError names the constraints that leave no plan.
	BlockedError = model.BlockedError
)

// Consolidate plans to pack the routers onto the hosts that cost least to run.
func Consolidate(s *State, o Options) (*Plan, error) { return place.Consolidate(s, o) }

// Rebalance plans to spread the routers so that hosts and links are evenly loaded.
func Rebalance(s *State, o Options) (*Plan, error) { return place.Rebalance(s, o) }

// PlanDrain plans to move every router off the hosts. Its error is a
// *BlockedError if one has nowhere to go.
func PlanDrain(s *State, hosts []string, o Options) (*Plan, error) { return place.Drain(s, hosts, o) }
