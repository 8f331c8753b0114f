// Package agent is the daemon on each host. It serves the API, keeps the state
// and drives migrations. Routers and their forwarding do not depend on it: it
// can stop or crash at any moment, and the next one takes everything up.
package agent

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/vishvananda/netns"
	"google.golang.org/grpc"

	"github.com/vroom-net/vroom/agent/internal/audit"
	"github.com/vroom-net/vroom/agent/internal/metrics"
	"github.com/vroom-net/vroom/agent/internal/router"
	"github.com/vroom-net/vroom/agent/internal/store"
	"github.com/vroom-net/vroom/controlplane"
	"github.com/vroom-net/vroom/internal/image"
	"github.com/vroom-net/vroom/internal/pki"
	"github.com/vroom-net/vroom/internal/setup"
	"github.com/vroom-net/vroom/internal/systemd"
	"github.com/vroom-net/vroom/internal/vrf"
	"github.com/vroom-net/vroom/tunnel"
)

type agent struct {
	config      configuration
	log         *slog.Logger
	host        *router.Host
	migrations  *migrations
	audit       *audit.Log
	metrics     *metrics.Metrics
	certificate *pki.Keeper // nil without a port to listen on

	// learnt holds the addresses of the peers that etcd has told of.
	learntMu sync.Mutex
	learnt   map[string]string

	paceMu      sync.Mutex
	pace        controlplane.Pace
	paceExpires time.Time
}

// Run serves as the configuration file says until ctx ends, and leaves the
// routers running. The program's main must have called controlplane.Reexec.
func Run(ctx context.Context, configFile string, log *slog.Logger, options ...Option) error {
	config, err := loadConfig(configFile)
	if err != nil {
		return err
	}
	for _, option := range options {
		if err := option.apply(&config); err != nil {
			return err
		}
	}
	return run(ctx, config, log)
}

func run(ctx context.Context, config configuration, log *slog.Logger) error {
	if os.Geteuid() != 0 {
		return errors.New("the agent must run as root")
	}
	a := &agent{config: config, log: log}
	h := &router.Host{
		Name: config.Name, Dir: config.StateDir, Log: log,
		Peers: a.peerNames, MaxRouters: int(config.MaxRouters),
		Dial: func(host string) (*grpc.ClientConn, error) { return a.Dial(host, nil) },
	}
	a.host = h
	var err error
	if h.Underlay, err = config.underlay(); err != nil {
		return err
	}
	if err := os.MkdirAll(config.StateDir, 0o700); err != nil {
		return err
	}
	// The state file is also the lock, so it is opened before all else.
	if h.Store, err = store.Open(filepath.Join(config.StateDir, "state.db")); err != nil {
		return err
	}
	defer h.Store.Close()
	if a.audit, err = audit.Open(filepath.Join(config.StateDir, "audit.log"), log); err != nil {
		return err
	}
	defer a.audit.Close()
	if config.Listen != "" {
		if a.certificate, err = config.TLS.Keep(config.Name, log); err != nil {
			return err
		}
	}
	registry, err := a.openRegistry()
	if err != nil {
		return err
	}
	if registry != nil {
		defer registry.Close()
	}
	if h.Images, err = image.Open(filepath.Join(config.StateDir, "images")); err != nil {
		return err
	}
	if h.Engine, err = controlplane.NewEngine(config.CRIURoot, config.DirtyTracking); err != nil {
		return err
	}
	if config.CRIURoot == "" {
		h.Engine.FallBackOn(setup.Cache{Dir: setup.DefaultDir()}.LatestCRIU())
	}
	if h.Namespace, err = netns.GetFromPath("/proc/self/ns/net"); err != nil {
		return err
	}
	defer h.Namespace.Close()
	if h.Panel, err = tunnel.Open(h.Namespace, h.Underlay); err != nil {
		return fmt.Errorf("open the underlay: %w", err)
	}
	defer h.Panel.Close()
	if err := h.Panel.UseXDP(config.XDPInterfaces...); err != nil {
		log.Warn("some of xdp_interfaces carry their frames in tc", "reason", err)
	}
	servers, err := a.listen()
	if err != nil {
		return err
	}
	defer h.Close()
	defer servers.stop()

	ctx, cancel := context.WithCancel(ctx)
	a.migrations = newMigrations(ctx, a)
	defer a.migrations.wait()
	defer cancel()
	serveMetrics, err := a.openMetrics(ctx)
	if err != nil {
		return err
	}
	if err := a.migrations.recover(); err != nil {
		return err
	}
	a.migrations.running.Go(serveMetrics)
	a.migrations.running.Go(func() { h.FollowLinks(ctx) })
	if a.certificate != nil {
		a.migrations.running.Go(func() { a.certificate.Watch(ctx) })
	}
	if registry != nil {
		a.migrations.running.Go(func() { registry.Register(ctx, a.registration(), a.learnPeers, log) })
	}
	if err := vrf.Probe(); err != nil {
		log.Warn(vrf.Fallback, "reason", err)
	}
	log.Info("agent is ready", "host", config.Name, "listen", config.Listen, "routers", len(h.Routers()), "tracking", h.Engine.Tracking())
	systemd.Ready(log)
	return servers.serve(ctx)
}

// Log implements migrate.Host.
func (a *agent) Log() *slog.Logger { return a.log }

// paceLife is how long a trial move stands for the host's speed. One that was
// made in a busy moment would have migrations refused for as long.
const paceLife = 20 * time.Second

// Pace implements migrate.Host. It follows the host's load. Only a trial that
// passed is remembered.
func (a *agent) Pace(ctx context.Context) (pace controlplane.Pace, err error) {
	a.paceMu.Lock()
	defer a.paceMu.Unlock()
	if time.Now().After(a.paceExpires) {
		before := a.host.Engine.CRIU()
		if a.pace, err = a.host.Engine.SelfTest(ctx); err != nil {
			return a.pace, fmt.Errorf(`%w; run "vroom doctor" on %s`, err, a.config.Name)
		}
		a.paceExpires = time.Now().Add(paceLife)
		if now := a.host.Engine.CRIU(); now != before {
			a.log.Info("chose a CRIU", "criu", now)
		}
	}
	return a.pace, nil
}
