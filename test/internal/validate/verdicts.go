package validate

import (
	"fmt"
	"slices"

	"github.com/vroom-net/vroom/internal/adjacency"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/test/internal/witness"
)

// Misjudged lists where a migration's own verdict contradicts witnesses who
// noticed nothing. They read the sessions by other means, earlier and later.
func Misjudged(e witness.Evidence) (problems []string) {
	for _, m := range e.Migrations {
		add := func(format string, args ...any) {
			problems = append(problems, fmt.Sprintf("the verdict of %s: ", m.GetId())+fmt.Sprintf(format, args...))
		}
		switch v := m.GetVerdict(); {
		case v == nil && m.GetResult() != vroomv1.Result_RESULT_FEASIBLE:
			add("there is none")
		case v.GetGrade() == vroomv1.Grade_GRADE_BAD:
			add("it is bad: %q", v.GetFindings())
		}
		for i, o := range m.GetVerdict().GetRouters() {
			witnessed, watched := e.Sessions[o.GetRouter()]
			if !watched || o.GetSessions() == nil {
				continue
			}
			for _, s := range o.GetSessions().GetList() {
				if !slices.ContainsFunc(witnessed, func(w adjacency.Session) bool {
					return w.Protocol == s.GetProtocol() && w.Peer == s.GetPeer() && w.State == s.GetBefore() && w.State == s.GetAfter()
				}) {
					add("no witness at %s saw %v", o.GetRouter(), s)
				}
			}
			whole := i == 0 && m.GetVerdict().GetGrade() == vroomv1.Grade_GRADE_GOOD
			if up := int(o.GetSessions().GetUpAfter()); whole && up != len(witnessed) {
				add("%s has %d sessions, not %d", o.GetRouter(), len(witnessed), up)
			}
		}
	}
	return problems
}
