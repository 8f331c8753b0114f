package check

import (
	"fmt"
	"slices"

	"github.com/vroom-net/vroom/fleet/internal/model"
)

// Plan replays a plan, and returns where it ends or the first rule that it breaks.
func (j *Judge) Plan(plan *model.Plan) (Placement, error) {
	p := slices.Clone(j.Start)
	for i, step := range plan.Steps {
		if err := j.Step(p, step, plan.Wake); err != nil {
			return nil, fmt.Errorf("step %d: %w", i+1, err)
		}
	}
	for _, name := range slices.Concat(plan.Sleep, plan.Spare) {
		if slices.Contains(p, j.hosts[name]) {
			return nil, faultf("%s is not empty", name)
		}
	}
	needed := j.needed()
	for _, name := range plan.Sleep {
		if h := j.hosts[name]; needed[h] || !j.open(&j.state.Hosts[h]) || slices.Contains(plan.Spare, name) {
			return nil, faultf("%s must stay on", name)
		}
	}
	return p, j.Final(p)
}

// Step makes the moves in p, or returns a rule that they break. It assumes the
// worst of each moment: every router is on both its hosts, and
// each flow is on whichever path loads an arc more.
func (j *Judge) Step(p Placement, moves []model.Move, woken []string) error {
	l, next := j.loads(p), slices.Clone(p)
	for _, m := range moves {
		r, from, to := j.routers[m.Router], j.hosts[m.From], j.hosts[m.To]
		if next[r] != from || p[r] != from || from == to || j.state.Hosts[to].Status == model.Asleep && !slices.Contains(woken, m.To) {
			return faultf("%v cannot be made", m)
		}
		if err := j.mayMove(r, from, to); err != nil {
			return err
		}
		next[r] = to
		l.host(to, &j.state.Routers[r])
		j.network.send(l.arcs, from, to, j.rules.MigrationRate)
		for _, a := range j.state.Routers[r].Attachments {
			j.network.send(l.arcs, from, to, a.Out)
			j.network.send(l.arcs, to, from, a.In+a.Out)
		}
	}
	moving := func(r int) bool { return r >= 0 && next[r] != p[r] }
	for _, f := range j.flows {
		if moving(f.from.router) && moving(f.to.router) && f.from != f.to {
			return faultf("the neighbours %s and %s move at once", j.state.Routers[f.from.router].Name, j.state.Routers[f.to.router].Name)
		}
		old, path := j.network.path(f.from.in(p), f.to.in(p)), j.network.path(f.from.in(next), f.to.in(next))
		if path == nil {
			continue // distances names it
		}
		for _, part := range path.parts {
			l.arcs[part.arc] += f.rate * max(0, part.share-old.on(part.arc))
		}
	}
	for _, r := range j.rivals {
		if moving(r.a) && moving(r.b) {
			return faultf("%s and its primary move at once", j.state.Routers[r.a].Name)
		}
	}
	copy(p, next)
	if err := j.overloads(l, 0, j.rules.MigrationRate); err != nil {
		return err
	}
	return j.distances(p)
}
