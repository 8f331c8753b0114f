package doctor

import (
	"context"
	"fmt"
	"runtime"

	"golang.org/x/sys/unix"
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
		return onSpareThread(func() error {
			if err := unix.Unshare(namespaces); err != nil {
				return fmt.Errorf("unshare: %w", err)
			}
			return f()
		})
	})
}

func onSpareThread(f func() error) error {
	done := make(chan error)
	go func() {
		// The runtime ends a thread whose goroutine ends locked to it, unless it
		// is the main one. That one is kept busy instead.
		runtime.LockOSThread()
		if unix.Gettid() == unix.Getpid() {
			defer runtime.UnlockOSThread()
			done <- onSpareThread(f)
			return
		}
		done <- f()
	}()
	return <-done
}
