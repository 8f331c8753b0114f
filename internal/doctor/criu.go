package doctor

import (
	"context"
	"errors"
	"fmt"

	"github.com/vroom-net/vroom/controlplane"
)

// probeCRIU needs controlplane.Reexec in main.
func probeCRIU(root string, spares ...string) probe {
	return func(ctx context.Context) (string, error) {
		engine, err := controlplane.NewEngine(root, "")
		if err != nil {
			return "", err
		}
		for _, spare := range spares {
			engine.FallBackOn(spare)
		}
		pace, err := engine.SelfTest(ctx)
		if err != nil {
			return "", err
		}
		return fmt.Sprintf("%s; a trial dump took %d ms, and its restore %d ms", engine.CRIU(), pace.Dump.Milliseconds(), pace.Restore.Milliseconds()), nil
	}
}

func probeTracking(context.Context) (string, error) {
	engine, err := controlplane.NewEngine("", "")
	if err != nil {
		return "", err
	}
	if !engine.Precopies() {
		return "", errors.New("neither userfaultfd's write protection nor soft-dirty bits work")
	}
	return engine.Tracking(), nil
}
