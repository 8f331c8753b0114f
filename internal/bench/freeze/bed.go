package freeze

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/vroom-net/vroom/internal/bench/feeder"
	"github.com/vroom-net/vroom/internal/bgpfeed"
	"github.com/vroom-net/vroom/internal/lab"
	"github.com/vroom-net/vroom/internal/setup"
)

//go:embed topology
var topology embed.FS

const (
	routerName = "dut"
	feederName = "feeder"
)

// bed is a lab with one router and its BGP neighbour.
type bed struct {
	lab              *lab.Lab
	binary, criuRoot string
	// home has the router, and spare is the other host.
	home, spare string
	session     *bgpfeed.Session
}

func newBed(ctx context.Context, options Options, image string) (*bed, error) {
	b := &bed{binary: options.Binary, home: "h1", spare: "h2"}
	cache := setup.Cache{Dir: setup.DefaultDir(), Progress: options.Progress}
	var err error
	if b.criuRoot, err = cache.CRIU(ctx); err != nil {
		return nil, err
	}
	// The lab would build it too, but in silence.
	if _, err := cache.Image(ctx, image); err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp("", "vroom-bench-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	path, err := writeTopology(dir, image)
	if err != nil {
		return nil, err
	}
	b.lab, err = lab.Up(ctx, path, lab.Options{
		Binary: options.Binary, Name: fmt.Sprint("bench-", os.Getpid()), Hosts: 2, UnderlayRate: uint64(options.Underlay),
	})
	return b, err
}

func writeTopology(dir, image string) (string, error) {
	if err := os.CopyFS(dir, topology); err != nil {
		return "", err
	}
	path := filepath.Join(dir, "topology", "bench.clab.yml")
	template, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	filled := strings.NewReplacer("$IMAGE", image, "$DAEMON", strings.TrimRight(image, "23")).Replace(string(template))
	return path, os.WriteFile(path, []byte(filled), 0o600)
}

func (b *bed) close() error {
	if b.session != nil {
		b.session.Close()
	}
	return b.lab.Down()
}

// output runs a command that must succeed, in a node or on a host.
func (b *bed) output(ctx context.Context, node string, args ...string) (string, error) {
	output, err := feeder.Output(ctx, b.lab, node, args...)
	return strings.TrimSpace(string(output)), err
}

func (b *bed) peakRSS() (peak uint64, err error) {
	for _, host := range []string{b.home, b.spare} {
		pid, err := b.lab.AgentPID(host)
		if err != nil {
			return 0, err
		}
		status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
		if err != nil {
			return 0, err
		}
		var kibibytes uint64
		if !feeder.ScanAfter(string(status), "VmHWM:", &kibibytes) {
			return 0, errors.New("the kernel does not report peak memory")
		}
		peak = max(peak, kibibytes<<10)
	}
	return peak, nil
}
