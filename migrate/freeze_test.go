package migrate

import (
	"context"
	"log/slog"
	"slices"
	"testing"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

type quietHost struct{ Host }

func (quietHost) Log() *slog.Logger { return slog.New(slog.DiscardHandler) }

// overflowed is a router whose queue has dropped frames.
type overflowed struct{ Source }

func (overflowed) Unhold(thaw func() error) (int, []string, error) {
	return 0, []string{"frames did not fit"}, thaw()
}

func (overflowed) EndStandIn(context.Context) []string { return nil }

func TestRollbackTellsOfDroppedFrames(t *testing.T) {
	m := New(quietHost{}, overflowed{}, Entry{Record: &pb.Migration{}})
	err := m.undoFreeze()
	if notes := m.Entry().Record.GetNotes(); err != nil || !slices.Equal(notes, []string{"frames did not fit"}) {
		t.Errorf("got %v and the notes %q", err, notes)
	}
}
