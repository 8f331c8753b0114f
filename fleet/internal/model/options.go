package model

import "time"

// Weights say how much each objective counts. Only their ratios matter.
type Weights struct {
	HostLoad    float64 `json:"host_load"`
	LinkLoad    float64 `json:"link_load"`
	Stretch     float64 `json:"stretch"`
	Reliability float64 `json:"reliability"`
	Power       float64 `json:"power"`
}

// Objectives names the objectives, in the order of Weights.List.
var Objectives = [5]string{"host_load", "link_load", "stretch", "reliability", "power"}

// List returns the weights in the order of Objectives.
func (w Weights) List() [5]float64 {
	return [5]float64{w.HostLoad, w.LinkLoad, w.Stretch, w.Reliability, w.Power}
}

// WeightsOf is the inverse of List.
func WeightsOf(list [5]float64) Weights {
	return Weights{list[0], list[1], list[2], list[3], list[4]}
}

// Normal scales the weights so that they add up to 1, unless all are zero.
func (w Weights) Normal() Weights {
	list, sum := w.List(), 0.0
	for _, weight := range list {
		sum += weight
	}
	if sum == 0 {
		return w
	}
	for i := range list {
		list[i] /= sum
	}
	return WeightsOf(list)
}

// Options are the operator's policy. Start from DefaultOptions, or from an
// inventory's: a zero here means zero.
type Options struct {
	// Weights are for every plan but a consolidation, and for ranking hosts.
	Weights Weights
	// ConsolidateWeights are for a consolidation.
	ConsolidateWeights Weights

	// Headroom is the share of each link, and of each host's throughput, that a
	// plan leaves free. Migrations under way may use it.
	Headroom float64
	// Spare is the number of hosts that consolidate and rebalance leave empty and on.
	Spare int
	// MigrationRate is what a migration's copying is taken to add to its path.
	MigrationRate float64

	// MinGain is the share of the score that consolidate or rebalance must gain
	// to move anything, unless they mend a broken constraint.
	MinGain float64
	// Dwell is how long consolidate and rebalance leave a router alone after a move.
	Dwell time.Duration

	// AllowSPOF lets a plan add single points of failure.
	AllowSPOF bool
	// Wake lets a plan use hosts that are asleep.
	Wake bool
	// Forbid gives, by router and then by host, reasons against a move that the
	// state does not show, such as an agent's refusal.
	Forbid map[string]map[string]string
}

// DefaultOptions returns the policy of a fleet without an inventory.
func DefaultOptions() Options {
	return Options{
		Weights:            Weights{HostLoad: 0.4, LinkLoad: 0.2, Stretch: 0.2, Reliability: 0.2},
		ConsolidateWeights: Weights{LinkLoad: 0.04, Stretch: 0.03, Reliability: 0.03, Power: 0.9},
		Headroom:           0.2,
		MigrationRate:      50e6,
		MinGain:            0.01,
		Dwell:              10 * time.Minute,
	}
}
