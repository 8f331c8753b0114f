package doctor

import (
	"context"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/thread"
)

type probe = func(context.Context) (string, error)

func nothing() error { return nil }

func plain(f func() error) probe {
	return func(context.Context) (string, error) { return "", f() }
}

func inNewNetwork(f func() error) probe { return apart(unix.CLONE_NEWNET, f) }

// apart runs f in new namespaces, which end with it.
func apart(namespaces int, f func() error) probe {
	return plain(func() error {
		return thread.Disposable(func() error {
			if err := unix.Unshare(namespaces); err != nil {
				return fmt.Errorf("unshare: %w", err)
			}
			return f()
		})
	})
}
