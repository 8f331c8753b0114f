package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/internal/lab/internal/box"
	"github.com/vroom-net/vroom/internal/lab/internal/fabric"
	"github.com/vroom-net/vroom/internal/lab/internal/topology"
	"github.com/vroom-net/vroom/internal/manifest"
	"github.com/vroom-net/vroom/internal/setup"
)

const (
	// Containerlab's links have 9500, and GRE takes 42 more.
	defaultUnderlayMTU = 9600
	maxSocketPath      = 107
)

// Options shape a lab. Only Binary is needed.
type Options struct {
	// Binary is the vroom program that the hosts run: a path, or a name in $PATH.
	Binary string
	// Name replaces the name in the file.
	Name string
	// Hosts is by default one more than there are routers, but at most 8.
	Hosts int
	// Dataplane is "kernel", the default, or "xdp".
	Dataplane string
	// DirtyTracking is the agents' dirty_tracking; by default they choose.
	DirtyTracking string
	// UnderlayRate limits each host's link, in bits a second each way.
	UnderlayRate uint64
	// UnderlayMTU is 9600 by default.
	UnderlayMTU int
	// Detach lets the lab outlive the caller once it is up. Otherwise it ends
	// with the caller, however that ends.
	Detach bool
	// Progress gets a line for each step, and for all that is not as the file asks.
	Progress io.Writer
}

// Up builds the lab of a containerlab file, that of a graph in GML or node-link
// JSON, or a built-in one. When it returns, the routers run; they may not have converged.
// If it fails, nothing is left.
func Up(ctx context.Context, fileOrName string, options Options) (*Lab, error) {
	p, err := planFor(fileOrName, options)
	if err != nil {
		return nil, err
	}
	b := builder{Options: options, Lab: &Lab{boxes: map[string]*box.Box{}}, plan: p}
	b.Options.Name = p.Name
	b.UnderlayMTU = cmp.Or(options.UnderlayMTU, defaultUnderlayMTU)
	b.Progress = cmp.Or(options.Progress, io.Discard)
	b.cache = setup.Cache{Dir: setup.DefaultDir(), Progress: b.Progress}
	for _, note := range p.Notes {
		b.say("note: %s", note)
	}
	for _, step := range []func(context.Context) error{
		b.check, b.startKeeper, b.startBoxes, b.wire, b.startAgents, b.deploy, b.runExecLines, b.detach,
	} {
		if err := cmp.Or(ctx.Err(), step(ctx)); err != nil {
			return nil, errors.Join(fmt.Errorf("cannot bring lab %s up: %w", b.Options.Name, err), b.undo())
		}
	}
	return b.Lab, nil
}

type builder struct {
	Options
	*Lab
	plan  *plan
	cache setup.Cache
}

func (b *builder) say(format string, args ...any) { fmt.Fprintf(b.Progress, format+"\n", args...) }

func (b *builder) undo() error {
	switch {
	case b.keeper != nil:
		return b.Down()
	case b.record.Version != 0:
		return b.dir.removeIfEnded()
	}
	return nil
}

func (b *builder) check(context.Context) error {
	root, err := labsDir()
	if err != nil {
		return err
	}
	b.dir = folder(filepath.Join(root, b.Options.Name))
	switch socket := b.dir.agentSocket(b.plan.hosts[len(b.plan.hosts)-1]); {
	case os.Geteuid() != 0:
		return errors.New("making namespaces needs root")
	case b.UnderlayMTU < 576 || b.UnderlayMTU > 65535:
		return fmt.Errorf("the underlay's MTU must be from 576 to 65535, not %d", b.UnderlayMTU)
	case len(socket) > maxSocketPath:
		return fmt.Errorf("%s is too long for a socket's name; set $VROOM_LAB_DIR to a shorter path", socket)
	}
	if b.Binary, err = exec.LookPath(b.Binary); err != nil {
		return fmt.Errorf("find the vroom binary: %w", err)
	}
	b.Binary, err = filepath.Abs(b.Binary)
	return err
}

func (b *builder) startKeeper(ctx context.Context) error {
	lock, err := b.dir.lock()
	if err != nil {
		return err
	}
	defer lock.Close()
	r := b.plan.record(b.Binary)
	r.UnderlayRate = b.UnderlayRate
	if err := b.dir.create(r); err != nil {
		return err
	}
	b.record = r
	spec := box.Spec{Hostname: "switch", Socket: b.dir.keeperSocket()}
	if b.keeper, b.leash, err = box.Launch(ctx, b.Binary, spec, b.dir.path("keeper.log")); err != nil {
		return fmt.Errorf("start %s in new namespaces: %w", b.Binary, err)
	}
	return nil
}

func (b *builder) startBoxes(ctx context.Context) error {
	criuRoot, err := b.chooseCRIU(ctx)
	if err != nil {
		return err
	}
	if err := b.writeHosts(criuRoot, b.DirtyTracking); err != nil {
		return err
	}
	if err := writeYAML(b.dir.path(inventoryFile), b.plan.inventory(b.UnderlayRate)); err != nil {
		return err
	}
	if !box.HasClocks() {
		b.say("note: this kernel has no time namespaces, so the hosts share one clock")
	}
	for _, host := range b.plan.hosts {
		if _, err := b.bootHost(ctx, host); err != nil {
			return err
		}
	}
	for _, n := range b.plan.Nodes {
		if n.Role != topology.Plain {
			continue
		}
		// Files that were written for containers think nothing of changing /etc.
		spec := box.Spec{Hostname: n.Name, Private: []string{"/etc"}}
		for _, bind := range n.Binds {
			spec.Binds = append(spec.Binds, box.Bind{Source: bind.Source, Target: bind.Target, ReadOnly: bind.ReadOnly})
		}
		if _, err := b.startBox(ctx, spec, 0); err != nil {
			return err
		}
	}
	return nil
}

func (b *builder) wire(context.Context) error {
	var hosts []fabric.Host
	for _, name := range b.plan.hosts {
		hosts = append(hosts, fabric.Host{Name: name, Box: b.boxes[name]})
	}
	plain := func(e topology.End) fabric.End {
		return fabric.End{Box: b.boxes[e.Node.Name], Name: e.Interface, MAC: e.MAC, Addresses: e.Addresses}
	}
	if err := fabric.Underlay(b.keeper, hosts, b.UnderlayMTU, b.UnderlayRate); err != nil {
		return err
	}
	for _, s := range b.plan.segments {
		var ends []fabric.End
		for _, end := range s.plain {
			ends = append(ends, plain(end))
		}
		if err := fabric.Segment(b.keeper, s.name, s.mtu, hosts, ends); err != nil {
			return err
		}
	}
	for _, w := range b.plan.wires {
		far := plain(w.Ends[1])
		if w.Cable != "" {
			far = fabric.End{Box: b.boxes[w.Cable], Name: w.nic, Silent: true}
		}
		if err := fabric.Wire(plain(w.Ends[0]), far, w.MTU); err != nil {
			return err
		}
	}
	return nil
}

func (b *builder) startAgents(ctx context.Context) (err error) {
	b.say("starting the agents of %s", strings.Join(b.plan.hosts, ", "))
	if b.client, err = client.New(b.dir.clientConfig(b.plan.hosts)); err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	for _, host := range b.plan.hosts {
		group.Go(func() error { return b.Start(ctx, host) })
	}
	return group.Wait()
}

func (b *builder) deploy(ctx context.Context) error {
	if len(b.record.Routers) == 0 {
		return nil
	}
	b.say("starting %s", strings.Join(b.record.Routers, ", "))
	_, err := manifest.Deploy(ctx, b.client, b.plan.requests, b.cache)
	return err
}

func (b *builder) detach(context.Context) error {
	if !b.Detach {
		return nil
	}
	return b.keeper.Detach()
}
