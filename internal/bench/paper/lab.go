package paper

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"time"

	"github.com/vroom-net/vroom/internal/adjacency"
	"github.com/vroom-net/vroom/internal/bench/feeder"
	"github.com/vroom-net/vroom/internal/bgpfeed"
	"github.com/vroom-net/vroom/internal/bitrate"
	"github.com/vroom-net/vroom/internal/lab"
	"github.com/vroom-net/vroom/internal/setup"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

//go:embed topology
var topology embed.FS

// underlayRate is that of the paper's test bed.
const underlayRate = bitrate.Gbit

// run is one experiment, and its lab.
type run struct {
	Options
	name    string
	results *Results

	lab *lab.Lab
	// mover is the router that moves. It is on home, and goes to spare next.
	mover, home, spare string
	session            *bgpfeed.Session
}

func (r *run) say(format string, args ...any) {
	fmt.Fprintf(r.Progress, "%s: %s\n", r.name, fmt.Sprintf(format, args...))
}

func (r *run) up(ctx context.Context, fileOrName string, hosts int) (err error) {
	// The lab would build the image too, but in silence.
	if _, err := (setup.Cache{Dir: setup.DefaultDir(), Progress: r.Progress}).Image(ctx, "frr"); err != nil {
		return err
	}
	r.say("starting the lab")
	r.lab, err = lab.Up(ctx, fileOrName, lab.Options{Binary: r.Binary, Name: fmt.Sprint("bench-", os.Getpid()), Hosts: hosts, UnderlayRate: uint64(underlayRate)})
	return err
}

// upSmall starts the lab that stands for the diamond and the dumbbell.
func (r *run) upSmall(ctx context.Context) error {
	dir, err := os.MkdirTemp("", "vroom-bench-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	if err := os.CopyFS(dir, topology); err != nil {
		return err
	}
	if err := r.up(ctx, filepath.Join(dir, "topology", "paper.clab.yml"), 2); err != nil {
		return err
	}
	r.mover, r.home, r.spare = "dut", "h1", "h2"
	return r.connect(ctx, "feeder", "10.0.0")
}

func (r *run) close() error {
	if r.session != nil {
		r.session.Close()
	}
	if r.lab == nil {
		return nil
	}
	return r.lab.Down()
}

// connect opens the mover's eBGP session. It has the subnet's first address, and
// the node its second.
func (r *run) connect(ctx context.Context, node, subnet string) (err error) {
	if r.session != nil {
		r.session.Close()
	}
	r.session, err = feeder.Connect(ctx, r.lab, node, subnet+".1", bgpfeed.Config{
		AS: 65002, NextHop4: netip.MustParseAddr(subnet + ".2"), HoldTime: 3 * time.Minute, GracefulRestart: true,
	})
	return err
}

// feed announces prefixes, and waits until the mover forwards by them.
func (r *run) feed(ctx context.Context, prefixes []netip.Prefix) error {
	defer context.AfterFunc(ctx, r.session.Close)()
	if err := errors.Join(r.session.Announce(prefixes...), r.session.EndOfRIB()); err != nil {
		return err
	}
	_, err := feeder.Await(ctx, r.lab, r.mover, r.session, prefixes)
	return err
}

// migrate moves the mover to its other host. The request and progress may be nil.
func (r *run) migrate(ctx context.Context, request *vroomv1.MigrateRequest, progress func(*vroomv1.Migration)) (*vroomv1.Migration, error) {
	if request == nil {
		request = &vroomv1.MigrateRequest{}
	}
	request.Router, request.To = r.mover, r.spare
	moved, err := r.lab.Client().Migrate(ctx, request, progress)
	if err != nil {
		return nil, err
	}
	r.home, r.spare = r.spare, r.home
	r.say("freeze %v, total %v; %s", moved.GetFreeze().AsDuration().Round(time.Millisecond),
		moved.GetTotal().AsDuration().Round(time.Millisecond), moved.GetVerdict().GetSummary())
	for _, note := range moved.GetNotes() {
		r.say("note: %s", note)
	}
	if r.session != nil {
		err = r.session.Err()
	}
	return moved, err
}

// in runs commands in a node.
func (r *run) in(node string) adjacency.Router {
	return func(ctx context.Context, args ...string) ([]byte, error) {
		return feeder.Output(ctx, r.lab, node, args...)
	}
}

func (r *run) vtysh(ctx context.Context, node string, commands ...string) ([]byte, error) {
	args := []string{"vtysh"}
	for _, command := range commands {
		args = append(args, "-c", command)
	}
	return r.in(node)(ctx, args...)
}

// await polls until check finds nothing wrong.
func await(ctx context.Context, check func() error) error {
	for deadline := time.Now().Add(3 * feeder.Patience); ; {
		asked := time.Now()
		err := check()
		if err == nil || ctx.Err() != nil || time.Now().After(deadline) {
			return err
		}
		time.Sleep(max(time.Since(asked), 10*time.Millisecond)) // looking must leave the routers time
	}
}

// took is how long the phase or step of that name did.
func took(phases []*vroomv1.Phase, name string) time.Duration {
	for _, p := range phases {
		if p.GetName() == name {
			return p.GetDuration().AsDuration()
		}
	}
	return 0
}
