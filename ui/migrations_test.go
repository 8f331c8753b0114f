package ui

import (
	"bytes"
	"testing"
	"time"

	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

func TestDryRunsDisplaceNoMigration(t *testing.T) {
	for _, result := range []vroomv1.Result{vroomv1.Result_RESULT_FEASIBLE, vroomv1.Result_RESULT_REFUSED} {
		listed := []*vroomv1.Migration{pastMigration("moved", time.Hour)}
		for i := range mostHistory {
			dry := pastMigration("r1", time.Duration(i)*time.Second)
			dry.Result, listed = result, append(listed, dry)
		}
		m := newMigrations(nil, newFeed())
		m.learn(t.Context(), listed)
		if !bytes.Contains(m.feed.latest[historyTopic], []byte(`"moved"`)) || len(m.known) != 1+mostDryRuns {
			t.Errorf("%s: the page has %d, or lacks the migration", result, len(m.known))
		}
	}
}
