// Package ui serves one read-only web page about a fleet: its hosts, routers
// and links, its migrations, disruption reports and plans.
//
// What the page asks of the server is their own affair, and no API.
package ui

import (
	"cmp"
	"context"
	"embed"
	"errors"
	"io/fs"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/fleet"
	"github.com/vroom-net/vroom/watch"
)

const (
	surveyInterval = time.Second
	listInterval   = 5 * time.Second
)

//go:embed page
var embedded embed.FS

// Options say what the page shows, and to whom.
type Options struct {
	// Client needs no more than the viewer's role.
	Client *client.Client
	// Inventory, which may be nil, and Planning are for the plans.
	Inventory *fleet.Inventory
	Planning  fleet.Options
	// QuietPeriod is that of the disruption reports; the watch's own when zero.
	QuietPeriod time.Duration
	// Names are those, besides localhost and addresses, by which browsers may ask.
	Names []string
}

// Serve serves the page until ctx ends, and closes the listener.
func Serve(ctx context.Context, listener net.Listener, options Options) error {
	var wg sync.WaitGroup
	defer wg.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	c, f, moved := options.Client, newFeed(), make(chan struct{}, 1)
	s := &survey{client: c}
	wg.Go(func() { s.discover(ctx, listInterval) })
	wg.Go(func() { s.run(ctx, f, surveyInterval, moved) })
	wg.Go(func() { newMigrations(c, f).run(ctx, moved, listInterval) })
	wg.Go(func() { watchRoutes(ctx, c, f, cmp.Or(options.QuietPeriod, watch.DefaultQuietPeriod), surveyInterval) })

	page, err := fs.Sub(embedded, "page")
	if err != nil {
		return errors.Join(err, listener.Close())
	}
	mux := http.NewServeMux()
	mux.Handle("GET /", http.FileServerFS(page))
	mux.Handle("GET /events", f)
	mux.Handle("GET /plans/{goal}", &planner{options: options})
	server := &http.Server{Handler: guard(options.Names, mux), ReadHeaderTimeout: 10 * time.Second}
	// Close, not Shutdown: the stream of events never ends by itself.
	defer context.AfterFunc(ctx, func() { server.Close() })()
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}
