package live

import (
	"context"
	"errors"
	"fmt"

	"github.com/vroom-net/vroom/client"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Settle waits for the migrations that are running, such as those that an
// interrupted plan has left. It does not wait for one that waits for the operator.
func (f *Fleet) Settle(ctx context.Context) error {
	migrations, err := f.client.Migrations(ctx)
	if _, some := errors.AsType[*client.PartialError](err); err != nil && !some {
		return err
	}
	for _, m := range migrations {
		if m.GetResult() != pb.Result_RESULT_RUNNING || m.GetPausedAt() != "" {
			continue
		}
		f.notice("waiting for migration %s of %s to %s", m.GetId(), m.GetRouter(), m.GetTo())
		watching, stop := context.WithCancel(ctx)
		// However it ends, the next snapshot shows where that has left the router.
		last, _ := f.client.WatchMigration(watching, m.GetId(), func(now *pb.Migration) {
			if now.GetPausedAt() != "" {
				stop()
			}
		})
		stop()
		if err := context.Cause(ctx); err != nil {
			return err
		}
		if err := judge(last); err != nil {
			return fmt.Errorf("%w; nothing more was moved", err)
		}
	}
	return nil
}
