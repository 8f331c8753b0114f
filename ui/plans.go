package ui

import (
	"context"
	"encoding/json"
	"net/http"
	"sync"

	"github.com/vroom-net/vroom/fleet"
)

// planner says what a plan would be. It takes no lock in etcd, and moves nothing.
type planner struct {
	options Options
	// mu keeps a row of requests to one processor.
	mu sync.Mutex
}

type goal func(*fleet.State, fleet.Options) (*fleet.Plan, error)

var goals = map[string]goal{"consolidate": fleet.Consolidate, "rebalance": fleet.Rebalance}

func (p *planner) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	goal, known := goals[r.PathValue("goal")]
	if !known {
		http.NotFound(w, r)
		return
	}
	var answer struct {
		Plan  *fleet.Plan `json:"plan,omitempty"`
		Error string      `json:"error,omitempty"`
	}
	var err error
	if answer.Plan, err = p.plan(r.Context(), goal); err != nil {
		answer.Error = err.Error()
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(answer) // The browser has left.
}

func (p *planner) plan(ctx context.Context, goal goal) (*fleet.Plan, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	var notices []string
	live, err := fleet.Open(p.options.Client, p.options.Inventory, fleet.Settings{Notice: func(text string) { notices = append(notices, text) }})
	if err != nil {
		return nil, err
	}
	defer live.Close()
	snapshot, err := live.Snapshot(ctx)
	if err != nil {
		return nil, err
	}
	plan, err := goal(snapshot.State, p.options.Planning)
	if err != nil {
		return nil, err
	}
	plan.Notes = append(notices, plan.Notes...)
	return plan, nil
}
