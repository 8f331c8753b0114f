package model

import (
	"fmt"
	"slices"
	"strings"
)

// Move is one migration.
type Move struct {
	Router string `json:"router"`
	From   string `json:"from"`
	To     string `json:"to"`
}

// Plan is a way from one placement to another.
type Plan struct {
	// Kind is "consolidate", "rebalance", "drain" or "restore".
	Kind string `json:"kind"`
	// Wake lists the hosts that must be switched on first.
	Wake []string `json:"wake"`
	// Steps run one after the other. The moves of one step may run at once, or
	// in any order. A router moves twice if it has to make way for another.
	Steps [][]Move `json:"steps"`
	// Sleep lists the hosts that are on, and that a consolidation leaves with
	// nothing to do. After counts them as off.
	Sleep []string `json:"sleep"`
	// Spare lists the empty hosts that stay on.
	Spare []string `json:"spare"`

	Weights Weights `json:"weights"`
	Before  Summary `json:"before"`
	After   Summary `json:"after"`
	// Notes are sentences for the operator.
	Notes []string `json:"notes"`
}

// Moves lists the moves of all steps, in order.
func (p *Plan) Moves() []Move { return slices.Concat(p.Steps...) }

// Summary is what a placement costs and risks. Loads are shares of capacity.
type Summary struct {
	HostsOn     int     `json:"hosts_on"`
	Watts       float64 `json:"watts"`
	CostPerHour float64 `json:"cost_per_hour"`
	// These three are the highest of any host, link and router's link.
	HostLoad  float64 `json:"host_load"`
	LinkLoad  float64 `json:"link_load"`
	StretchMS float64 `json:"stretch_ms"`
	// SinglePoints are the single failures that cut off routers which survive
	// them, and the hosts that run most routers, as in "host h1".
	SinglePoints []string `json:"single_points_of_failure"`
	// WorstLoss is the most routers that one host's loss takes down or cuts off.
	WorstLoss int `json:"worst_host_loss"`
	// Score is the weighted sum of the objectives. Lower is better.
	Score float64 `json:"score"`

	Hosts      []HostLoad  `json:"hosts"`
	Links      []LinkLoad  `json:"links"`
	Violations []Violation `json:"violations"`
}

// HostLoad is what a host carries.
type HostLoad struct {
	Name    string   `json:"name"`
	Status  Status   `json:"status"`
	Routers []string `json:"routers"`
	// Load is that of its scarcest resource, of those whose capacity is known.
	Load  float64 `json:"load"`
	Watts float64 `json:"watts"`
	// Needed says what keeps it on besides routers, as in "it has the cable of r1:eth2".
	Needed string `json:"needed,omitempty"`
}

// LinkLoad is what a link of the underlay carries in its busier direction.
type LinkLoad struct {
	Name string  `json:"name"`
	Rate float64 `json:"bits_per_second"`
	Load float64 `json:"load"`
}

// Constraint names a rule of placement.
type Constraint string

// The constraints.
const (
	Availability Constraint = "availability" // the host is cordoned, asleep or silent
	Pinned       Constraint = "pinned"
	Refused      Constraint = "refused" // by Options.Forbid
	Platform     Constraint = "platform"
	CPU          Constraint = "cpu"
	Backend      Constraint = "backend"
	Interface    Constraint = "interface"
	MTU          Constraint = "mtu"
	Routers      Constraint = "routers"
	Routes       Constraint = "routes"
	Memory       Constraint = "memory"
	Throughput   Constraint = "throughput"
	LinkCapacity Constraint = "link-capacity"
	Path         Constraint = "path"
	Stretch      Constraint = "stretch"
	AntiAffinity Constraint = "anti-affinity"
	Spare        Constraint = "spare"
	SinglePoint  Constraint = "single-point-of-failure"
)

// Violation is a constraint that is, or would be, broken.
type Violation struct {
	Constraint Constraint `json:"constraint"`
	Reason     string     `json:"reason"`
}

func (v Violation) String() string { return fmt.Sprintf("%s (%s)", v.Reason, v.Constraint) }

// Ranking orders the hosts that one router could move to.
type Ranking struct {
	Router string `json:"router"`
	// Candidates has the best first.
	Candidates []Candidate `json:"candidates"`
	Rejected   []Rejection `json:"rejected"`
	Weights    Weights     `json:"weights"`
}

// Candidate is a host that can take the router, and the fleet's figures if it did.
type Candidate struct {
	Host string `json:"host"`
	// Score is the weighted sum of Objectives. Lower is better.
	Score      float64 `json:"score"`
	Objectives Weights `json:"objectives"`
	// Why compares it with the best, or the best with the second.
	Why string `json:"why"`
}

// Rejection is a host that cannot take a router.
type Rejection struct {
	Host string `json:"host"`
	Violation
}

// BlockedError says why there is no plan.
type BlockedError struct {
	// Goal is as in "drain h1".
	Goal    string    `json:"goal"`
	Routers []Blocked `json:"routers"`
}

// Blocked is a router with nowhere to go.
type Blocked struct {
	Router   string      `json:"router"`
	Rejected []Rejection `json:"rejected"`
}

func (e *BlockedError) Error() string {
	const most = 8
	var b strings.Builder
	fmt.Fprintf(&b, "cannot %s, and nothing was moved:", e.Goal)
	for _, r := range e.Routers[:min(most, len(e.Routers))] {
		if len(r.Rejected) == 0 {
			fmt.Fprintf(&b, "\n  %s: there is no other host", r.Router)
		}
		for _, no := range r.Rejected[:min(most, len(r.Rejected))] {
			fmt.Fprintf(&b, "\n  %s to %s: %s", r.Router, no.Host, no.Violation)
		}
		if more := len(r.Rejected) - most; more > 0 {
			fmt.Fprintf(&b, "\n  %s: %d more hosts cannot take it", r.Router, more)
		}
	}
	if more := len(e.Routers) - most; more > 0 {
		fmt.Fprintf(&b, "\n  %d more routers cannot move", more)
	}
	return b.String()
}
