package live

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/vroom-net/vroom/fleet/internal/model"
)

// ChangedError says that a plan was made for a fleet that is no more.
type ChangedError struct {
	// Change is as in "r1 has moved to h3".
	Change string
}

func (e *ChangedError) Error() string {
	return "the fleet has changed since the plan was made: " + e.Change
}

func changed(format string, args ...any) error { return &ChangedError{fmt.Sprintf(format, args...)} }

// expectation is the fleet as the plan alone would have left it.
type expectation struct {
	// asked are the hosts that must answer.
	asked []string
	// hosts is by router.
	hosts map[string]string
	// next is when to look again.
	next time.Time
}

func expect(s *Snapshot, plan *model.Plan) *expectation {
	x := &expectation{asked: slices.Collect(maps.Keys(s.Facts)), hosts: map[string]string{}}
	for _, m := range plan.Moves() {
		if !slices.Contains(x.asked, m.To) {
			x.asked = append(x.asked, m.To)
		}
	}
	for name, r := range s.routers {
		x.hosts[name] = r.GetHost()
	}
	return x
}

// largeFleet is the number of hosts from which asking all before every move
// would hold the plan up. It then gets a tenth of the time.
const largeFleet = 50

// checkUnchanged looks for what others have done since the snapshot.
func (e *execution) checkUnchanged(ctx context.Context) error {
	x := e.expected
	if time.Now().Before(x.next) {
		return nil
	}
	now, err := e.sample(ctx, x.asked)
	if err != nil {
		return err
	}
	if len(x.asked) >= largeFleet {
		x.next = now.at.Add(10 * time.Since(now.at))
	}
	if silent := slices.Sorted(maps.Keys(now.silent)); len(silent) > 0 {
		return changed("%v", now.silent[silent[0]])
	}
	for _, o := range e.report.Moves {
		if o.State == Pending && len(now.facts[o.To].GetHost().GetCordons()) > 0 {
			return changed("%s has been cordoned", o.To)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(now.routers)) {
		if x.hosts[name] == "" {
			return changed("%s is new on %s", name, now.routers[name].GetHost())
		}
	}
	for _, name := range slices.Sorted(maps.Keys(x.hosts)) {
		_, moving := e.running[name]
		switch r := now.routers[name]; {
		case moving:
		case r == nil:
			return changed("%s is gone from %s", name, x.hosts[name])
		case r.GetHost() != x.hosts[name]:
			return changed("%s has moved to %s", name, r.GetHost())
		case r.GetState() != stateRunning && r.GetState() != e.snapshot.routers[name].GetState():
			return changed("%s is %s", name, r.GetState())
		}
	}
	return nil
}
