//go:build soak

package guest

import (
	"context"
	_ "embed"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/vroom-net/vroom/internal/adjacency"
	"github.com/vroom-net/vroom/internal/probe"
	"github.com/vroom-net/vroom/internal/setup"
	"github.com/vroom-net/vroom/test/internal/validate"
	"github.com/vroom-net/vroom/test/internal/witness"
)

var debs = flag.String("debs", "", "a `folder` with the package as version 1.0.0, and in new/ as 1.0.1 (default: build them)")

//go:embed hosts/world.sh
var worldScript string

const (
	// holdTime is the longest of the neighbour's timers, BGP's. Nothing stands in
	// for BGP, so two thirds of it must outlast the freeze that is allowed below.
	holdTime = 39 * time.Second
	// emulated is the one departure from the guide: an emulated processor
	// freezes a router for longer than the default limit.
	emulated = `vroom() { case $1 in drain | restore) command vroom "$@" --max-freeze 25s ;; *) command vroom "$@" ;; esac; }` + "\n"
)

// TestGuide follows docs/hosts.md on two servers. h1 has Debian's CRIU. h2 has
// none, is a year ahead, and has been up for a month.
//
//	h1 eno1 ---------------------- eno1 h2
//	h1 eno2 --- eno3 switch eno4 --- eno2 h2      (the switch is in h1; see world.sh)
func TestGuide(t *testing.T) {
	runtime.LockOSThread() // for the guests' Pdeathsig
	g := newGuide(t)
	g.on(t, g.h2, "rm /usr/sbin/criu")
	g.everywhere(t, "udevadm settle; cp -R /payload/debs/. .; cp -a /payload/cache /var/cache/vroom")
	g.checkApart(t)

	var world errgroup.Group
	world.Go(func() error { _, err := g.h1.try(g.ctx, worldScript); return err })
	for _, heading := range []string{"Install", "The underlay", "Attachments", "Certificates", "The agents", "The first router"} {
		for len(g.blocks) > 0 && g.blocks[0].heading == heading {
			g.next(t, heading)
		}
	}
	must(t, world.Wait())
	var err error
	g.baseline, err = adjacency.Await(g.ctx, g.neighbour, 2)
	must(t, err)

	g.unnoticed(t, "drain", func(t *testing.T) {
		g.next(t, "The first drain")
		g.expectRouter(t, g.h2, g.h1)
		g.expect(t, g.h1, "journalctl -u vroom-agent", `CRIU \S+ at /usr/sbin/criu`)
		g.expect(t, g.h2, "journalctl -u vroom-agent", `CRIU \S+ in /var/cache/vroom/criu, since this host has no CRIU`)
	})
	daemons := g.on(t, g.h2, routerProcesses)
	g.unnoticed(t, "upgrade", func(t *testing.T) {
		g.on(t, g.h1, "if systemctl start vroom-scheduler; then echo it started unconfigured; false; fi; systemctl stop vroom-scheduler")
		g.next(t, "The scheduler")
		g.next(t, "Upgrading")
		g.expect(t, g.h1, "/proc/$(systemctl show -P MainPID vroom-scheduler)/exe version", `v1\.0\.1`)
		g.expect(t, g.h1, "vroom get hosts", `(?s)h1 .*v1\.0\.1.*h2 .*v1\.0\.1`)
		g.expectRouter(t, g.h2, g.h1)
	})
	g.unnoticed(t, "stop and crash", func(t *testing.T) {
		g.on(t, g.h2, `systemctl stop vroom-agent; systemctl start vroom-agent; systemctl kill --kill-whom=main -s KILL vroom-agent
			until [ "$(systemctl show -P NRestarts vroom-agent)" = 1 ]; do sleep 1; done; systemctl start vroom-agent`)
	})
	g.unnoticed(t, "remove", func(t *testing.T) {
		g.next(t, "Removing")
		g.everywhere(t, `[ ! -e /usr/bin/vroom ]; [ -z "$(ps -C vroom -o pid=)" ]`)
		time.Sleep(holdTime)
	})
	g.unnoticed(t, "install again, and restore", func(t *testing.T) {
		g.everywhere(t, "dpkg -i new/vroom_*.deb")
		if now := g.on(t, g.h2, routerProcesses); now != daemons {
			t.Errorf("the router's processes were\n%s\nand are\n%s", daemons, now)
		}
		g.next(t, "The first drain")
		g.expectRouter(t, g.h1, g.h2)
	})
	g.unnoticed(t, "purge", func(t *testing.T) {
		g.on(t, g.h1, "cp /usr/bin/vroom /etc/vroom/agent.yaml .")
		g.everywhere(t, "dpkg --purge vroom")
		g.expect(t, g.h1, "ls /etc/vroom /var/lib/vroom/agent/routers; find /etc/systemd /usr/share /var/cache -name '*vroom*'",
			`^/etc/vroom:\nca.pem\nconfig.yaml\nh1.key\nh1.pem\nnoc.key\nnoc.pem\n\n\S+\nedge1$`)
	})
	g.unnoticed(t, "make install", func(t *testing.T) {
		const install, agent = `/payload/deploy/install.sh install "" /usr/local ./vroom`, "; systemctl show -P MainPID vroom-agent"
		first := g.on(t, g.h1, "cp agent.yaml /etc/vroom; "+install+"; systemctl -q enable --now vroom-agent"+agent)
		if second := g.on(t, g.h1, install+agent); second == first || second == "0" {
			t.Errorf("the agent was process %s, and is %s after a second install", first, second)
		}
		g.expectRouter(t, g.h1, g.h2)
		g.on(t, g.h1, `/payload/deploy/install.sh uninstall "" /usr/local`)
		g.expect(t, g.h1, "find /etc/systemd /usr/local -name '*vroom*'; ps -C vroom -o pid= || echo no agent", "^no agent$")
		time.Sleep(holdTime)
	})
	for _, b := range g.blocks {
		t.Errorf("a block under %q was not run", b.heading)
	}
}

// routerProcesses lists the daemons in the unit's cgroup, which the neighbour's are not.
const routerProcesses = `ps -C zebra,ospfd,bgpd -o pid=,comm=,cgroup:80= | grep vroom-agent.service`

// A block is commands of the guide.
type block struct {
	heading, script string
	hosts           []string
}

type guide struct {
	ctx    context.Context
	start  time.Time
	h1, h2 *server
	// blocks have yet to be run.
	blocks   []block
	baseline adjacency.Reading
}

func readBlocks(t *testing.T) (blocks []block) {
	text, err := os.ReadFile(filepath.Join(repository, "docs/hosts.md"))
	must(t, err)
	var heading string
	for _, m := range regexp.MustCompile("(?ms)^## (.*?)$|^```sh\n(.*?)^```").FindAllStringSubmatch(string(text), -1) {
		if m[1] != "" {
			heading = m[1]
			continue
		}
		first, _, _ := strings.Cut(m[2], "\n")
		hosts, found := strings.CutPrefix(first, "# On ")
		if !found {
			t.Fatalf("a block under %q does not say where it runs", heading)
		}
		blocks = append(blocks, block{heading, m[2], strings.Split(hosts, " and ")})
	}
	return blocks
}

func newGuide(t *testing.T) *guide {
	g := &guide{ctx: t.Context(), blocks: readBlocks(t)}
	if deadline, ok := t.Deadline(); ok {
		var cancel func()
		g.ctx, cancel = context.WithDeadline(g.ctx, deadline.Add(-25*time.Second)) // to say how far it got
		t.Cleanup(cancel)
	}
	cache := setup.Cache{Dir: setup.DefaultDir(), Progress: t.Output()}
	guest, err := cache.Custom(g.ctx, "guest-server", os.DirFS("hosts"))
	must(t, err)

	// The guests cannot download, so their caches come filled.
	dir := t.TempDir()
	copyCache(t, cache, filepath.Join(dir, "cache"))
	run(t, "go", "build", "-tags=soak", "-ldflags=-s", "-o", dir, "./test/guest/hosts/valet")
	run(t, "cp", "-R", "deploy", "docs", "README.md", dir)
	if *debs != "" {
		run(t, "cp", "-R", *debs, dir+"/debs")
	} else {
		run(t, "make", "deb", "VERSION=1.0.0", "DIST="+dir+"/debs")
		run(t, "make", "deb", "VERSION=1.0.1", "DIST="+dir+"/debs/new")
	}
	payload := packDisk(t, dir)

	under1, under2 := wire(t)
	trunk1, switch1 := wire(t)
	trunk2, switch2 := wire(t)
	// At noon the guide's scheduler moves nothing.
	g.h1 = &server{name: "h1", nics: []*os.File{under1, trunk1, switch1, switch2}, date: "2030-01-07T12:00:00"}
	g.h2 = &server{name: "h2", nics: []*os.File{under2, trunk2}, date: "2031-01-07T12:00:00", uptime: 30 * 24 * time.Hour}
	g.h1.powerOn(t, guest, payload)
	g.h2.powerOn(t, guest, payload)
	g.start = time.Now()
	return g
}

// checkApart shows that the hosts share neither a kernel, a clock nor a disk.
func (g *guide) checkApart(t *testing.T) {
	const script = `cat /proc/sys/kernel/random/boot_id; date +%s; cut -d . -f 1 /proc/uptime; touch /tag-$(hostname); echo /tag-*`
	a, b := strings.Fields(g.on(t, g.h1, script)), strings.Fields(g.on(t, g.h2, script))
	days := func(i int) int {
		x, _ := strconv.Atoi(a[i])
		y, _ := strconv.Atoi(b[i])
		return (y - x) / 86400
	}
	if a[0] == b[0] || days(1) < 364 || days(2) < 29 || !slices.Equal(b[3:], []string{"/tag-h2"}) {
		t.Errorf("the hosts are not apart: %q and %q", a, b)
	}
}

// next runs the first block that is left under a heading.
func (g *guide) next(t *testing.T, heading string) {
	t.Helper()
	i := slices.IndexFunc(g.blocks, func(b block) bool { return b.heading == heading })
	if i < 0 {
		t.Fatalf("the guide has no more blocks under %q", heading)
	}
	b := g.blocks[i]
	g.blocks = slices.Delete(g.blocks, i, i+1)
	g.onEach(t, b.hosts, emulated+b.script)
}

func (g *guide) everywhere(t *testing.T, script string) {
	t.Helper()
	g.onEach(t, []string{"h1", "h2"}, script)
}

func (g *guide) onEach(t *testing.T, hosts []string, script string) {
	t.Helper()
	var all errgroup.Group
	for _, name := range hosts {
		all.Go(func() error {
			output, err := map[string]*server{"h1": g.h1, "h2": g.h2}[name].try(g.ctx, script)
			fmt.Fprintf(t.Output(), "[%s, at %.0f s]\n%s\n", name, time.Since(g.start).Seconds(), output)
			return err
		})
	}
	must(t, all.Wait())
}

func (g *guide) on(t *testing.T, s *server, script string) string {
	t.Helper()
	output, err := s.try(g.ctx, script)
	must(t, err)
	return output
}

func (g *guide) expect(t *testing.T, s *server, script, pattern string) {
	t.Helper()
	if output := g.on(t, s, script); !regexp.MustCompile(pattern).MatchString(output) {
		t.Errorf("%q on %s printed this, which does not match %q:\n%s", script, s.name, pattern, output)
	}
}

// expectRouter asks the kernels, and vroom too.
func (g *guide) expectRouter(t *testing.T, on, notOn *server) {
	t.Helper()
	g.expect(t, on, routerProcesses+" | wc -l", "^3$")
	g.expect(t, notOn, routerProcesses+" || true", "^$")
	g.expect(t, g.h1, "vroom get routers", `edge1 +`+on.name+` .*running`)
}

// neighbour runs a command where upstream's vtysh works.
func (g *guide) neighbour(ctx context.Context, args ...string) ([]byte, error) {
	var script string
	for _, arg := range args {
		script += "'" + strings.ReplaceAll(arg, "'", `'\''`) + "' "
	}
	output, err := g.h1.try(ctx, script)
	return []byte(output), err
}

// unnoticed does work under probes. The neighbour's counters run from the first step on.
func (g *guide) unnoticed(t *testing.T, name string, work func(*testing.T)) {
	t.Run(name, func(t *testing.T) {
		must(t, g.h1.call(g.ctx, "StartProbes", [2]string{"customer/10.0.20.2", "upstream/198.51.100.1"}, nil))
		defer g.judge(t)
		work(t)
	})
}

func (g *guide) judge(t *testing.T) {
	now, err := adjacency.Read(g.ctx, g.neighbour)
	must(t, err)
	var flows []probe.FlowResult
	must(t, g.h1.call(g.ctx, "StopProbes", struct{}{}, &flows))
	evidence := witness.Evidence{
		Flows:    map[string]witness.Flow{"outward": {FlowResult: flows[0]}, "inward": {FlowResult: flows[1]}},
		Sessions: map[string][]adjacency.Session{"upstream": now.Since(g.baseline)},
	}
	t.Logf("outward: %v\ninward: %v", flows[0], flows[1])
	for _, s := range evidence.Sessions["upstream"] {
		t.Logf("%v: %s for %v, %d changes", s, s.State, s.Uptime, s.Changes)
	}
	for _, problem := range validate.Noticed(evidence, validate.Steady) {
		t.Error(problem)
	}
}
