// Package doctor finds out what this host can do, by trying it.
package doctor

import "context"

// Check tries one thing.
type Check struct {
	Name string
	// Probe may say, when it succeeds, what it found.
	Probe func(context.Context) (found string, err error)
	// Optional is set if routers run and move without it.
	Optional bool
	// Gate is set if the later checks mean nothing without it.
	Gate bool
	// Lost is what does not work without it, and Fix how to get it.
	Lost, Fix string
}

// Status is how a check came out.
type Status string

// The statuses.
const (
	OK      Status = "ok"
	Warning Status = "warning"
	Failed  Status = "failed"
	Skipped Status = "skipped"
)

// Finding is the result of a check.
type Finding struct {
	Name   string `json:"name"`
	Status Status `json:"status"`
	Detail string `json:"detail,omitempty"`
	Lost   string `json:"lost,omitempty"`
	Fix    string `json:"fix,omitempty"`
}

// Run runs the checks in order.
func Run(ctx context.Context, checks []Check) []Finding {
	findings := make([]Finding, len(checks))
	var gate string
	for i, check := range checks {
		if gate != "" {
			findings[i] = Finding{Name: check.Name, Status: Skipped, Detail: "needs " + gate}
			continue
		}
		found, err := check.Probe(ctx)
		if err == nil {
			findings[i] = Finding{Name: check.Name, Status: OK, Detail: found}
			continue
		}
		findings[i] = Finding{check.Name, Failed, err.Error(), check.Lost, check.Fix}
		if check.Optional {
			findings[i].Status = Warning
		}
		if check.Gate {
			gate = check.Name
		}
	}
	return findings
}
