// Package thread runs code that changes its thread for good, such as by
// entering a namespace or dropping a capability.
package thread

import "runtime"

// The runtime cannot end the main thread, and /proc/self describes it, so no
// goroutine but the main one may ever run there.
func init() { runtime.LockOSThread() }

// Disposable runs f on a thread that ends with it. Processes that f starts
// inherit the thread's namespaces and capabilities.
func Disposable(f func() error) error {
	done := make(chan error, 1)
	go func() {
		runtime.LockOSThread()
		done <- f()
	}()
	return <-done
}
