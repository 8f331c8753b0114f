package schedule

import (
	"cmp"
	"context"
	"slices"
	"time"
)

// Status is the state, for people.
type Status struct {
	// Leader is empty if no scheduler is running.
	Leader string    `json:"leader"`
	Phase  Phase     `json:"phase"`
	Since  time.Time `json:"since,omitzero"`
	Halt   *Halt     `json:"halt,omitempty"`
	// Hosts has those that are not simply on.
	Hosts []HostStatus `json:"hosts"`
}

// HostStatus tells a host that the scheduler has switched off from one that has failed.
type HostStatus struct {
	Name string `json:"name"`
	// State is "stopping", "off", "starting", "failed" if it has not come back, or
	// "silent" if the scheduler has not switched it off.
	State   string    `json:"state"`
	Since   time.Time `json:"since"`
	Problem string    `json:"problem,omitempty"`
}

// ReadStatus asks no host.
func ReadStatus(ctx context.Context, seat Seat) (*Status, error) {
	state, err := Read(ctx, seat)
	if err != nil {
		return nil, err
	}
	s := &Status{Phase: state.Phase, Since: state.Since, Halt: state.Halt, Hosts: []HostStatus{}}
	for name, h := range state.Hosts {
		if h.Stage == Announced {
			h.Stage = Stopping
		}
		s.Hosts = append(s.Hosts, HostStatus{name, string(h.Stage), h.Since, h.Problem})
	}
	for name, since := range state.Silent {
		s.Hosts = append(s.Hosts, HostStatus{name, "silent", since, "it does not answer, and the scheduler has not switched it off"})
	}
	slices.SortFunc(s.Hosts, func(a, b HostStatus) int { return cmp.Compare(a.Name, b.Name) })
	s.Leader, err = seat.Leader(ctx)
	return s, err
}
