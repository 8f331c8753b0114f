// Command vroom moves running routers between Linux hosts.
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/vroom-net/vroom/controlplane"
	"github.com/vroom-net/vroom/internal/lab"
)

func main() {
	controlplane.Reexec()
	lab.Reexec()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A second signal ends a command that is slow to clean up.
	context.AfterFunc(ctx, stop)
	os.Exit(run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}
