package doctor

import (
	"context"
	"errors"

	"github.com/vroom-net/vroom/controlplane"
)

func probeCRIU(root string) probe {
	return func(context.Context) (string, error) {
		engine, err := controlplane.NewEngine(root, "")
		if err != nil {
			return "", err
		}
		return engine.Version()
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
