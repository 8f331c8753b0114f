package validate

import (
	"maps"
	"slices"

	"github.com/vroom-net/vroom/test/internal/bed"
	"github.com/vroom-net/vroom/test/internal/witness"
)

// Unnoticed does work while witnesses watch, and fails if they see anything.
func Unnoticed(b *bed.Bed, plan witness.Plan, routing Routing, work func(*witness.Witness)) {
	b.T.Helper()
	w := witness.Start(b, plan)
	work(w)
	Judge(b, w.Stop(), routing)
}

// Judge fails the test for all that was Noticed, or else Misjudged.
func Judge(b *bed.Bed, evidence witness.Evidence, routing Routing) {
	b.T.Helper()
	for _, name := range slices.Sorted(maps.Keys(evidence.Flows)) {
		b.T.Logf("%s: %v", name, evidence.Flows[name])
	}
	problems := Noticed(evidence, routing)
	if len(problems) == 0 {
		problems = Misjudged(evidence)
	}
	for _, problem := range problems {
		b.T.Error(problem)
	}
}
