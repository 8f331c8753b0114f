package faults

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/vroom-net/vroom/internal/setup"
	"github.com/vroom-net/vroom/migrate"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/test/internal/bed"
)

// points are where a migration of r1 can be held, in order. After eth1 an
// attachment has moved, and the pseudowire has not.
var points = []string{"preflight", "tunnel", "precopy", "freeze", "frozen", "restored", "committed", "clone", "cutover", "eth1", "cleanup"}

func between(first, last string) []string {
	return points[slices.Index(points, first) : slices.Index(points, last)+1]
}

// fault is one row of the matrix.
type fault struct {
	name string
	// strike breaks something while the migration is paused, lets that go on, and
	// returns the repair.
	strike func(c *cell) (repair func())
	// at are the points that it is tried at; all if nil.
	at []string
	// The migration must fail at the points in stops, and succeed at all others.
	stops []string
}

const (
	// brief is for a migration to run into a fault that it must wait out.
	brief = 500 * time.Millisecond
	// lonely is for a target to give up on its source.
	lonely = 1500 * time.Millisecond
	// deadPeer is for an agent to give up on a connection.
	deadPeer = 5 * time.Second
)

var beforeCommit = between("preflight", "restored")

var faults = []fault{
	{name: "source killed", strike: killSource, stops: beforeCommit},
	{name: "target killed", strike: func(c *cell) func() { return c.kill(c.to) }, stops: beforeCommit},
	{name: "neighbour killed", strike: func(c *cell) func() { return c.kill("h2") }, at: []string{"preflight", "frozen", "clone", "eth1", "cleanup"}, stops: []string{"preflight"}},
	{name: "cut", strike: cutBriefly, stops: between("frozen", "restored")},
	{name: "long cut", strike: func(c *cell) func() { return c.cut(deadPeer) }, at: []string{"precopy", "cutover"}, stops: []string{"precopy"}},
	{name: "client killed", strike: killClient},
	{name: "abort", strike: abort, at: between("preflight", "clone"), stops: beforeCommit},
	{name: "overrun", strike: overrun, at: between("frozen", "committed"), stops: beforeCommit},
	{name: "dump fails", strike: func(c *cell) func() { return c.signalCRIU(c.from, "KILL") }, stops: between("preflight", "frozen")},
	{name: "dump hangs", strike: func(c *cell) func() { return c.signalCRIU(c.from, "STOP") }, stops: between("preflight", "frozen")},
	{name: "dump dies, then abort", strike: killDumpAndAbort, at: []string{"restored"}, stops: beforeCommit},
	{name: "restore fails", strike: func(c *cell) func() { return c.signalCRIU(c.to, "KILL") }, at: beforeCommit, stops: between("preflight", "frozen")},
	{name: "restore hangs", strike: func(c *cell) func() { return c.signalCRIU(c.to, "STOP") }, at: beforeCommit, stops: between("preflight", "frozen")},
	{name: "disk full", strike: fillDisk, stops: between("preflight", "frozen")},
	{name: "chunk damaged", strike: damageChunk, at: between("precopy", "cleanup"), stops: between("precopy", "frozen")},
	{name: "stream damaged", strike: damageStream, at: between("preflight", "frozen"), stops: beforeCommit},
}

func killSource(c *cell) func() {
	c.Must(c.Lab.Kill(c.from))
	// Every other time, the target is left alone for long enough to finish alone.
	if slices.Contains([]string{"clone", "eth1", "cleanup"}, c.point) {
		time.Sleep(lonely)
	} else {
		time.Sleep(brief)
	}
	return func() { c.Must(c.Lab.Start(c.Context(), c.from)) }
}

func (c *cell) kill(host string) func() {
	c.Must(c.Lab.Kill(host))
	c.goOn()
	return func() { c.Must(c.Lab.Start(c.Context(), host)) }
}

func cutBriefly(c *cell) func() {
	if c.stops() {
		return c.cut(budget)
	}
	return c.cut(brief)
}

func (c *cell) cut(d time.Duration) func() {
	c.Must(c.Lab.Cut(c.to))
	c.migration.Resume()
	time.Sleep(d)
	return func() { c.Must(c.Lab.Heal(c.to)) }
}

func killClient(c *cell) func() {
	c.Must(c.client.Process.Kill())
	c.migration.Resume()
	return func() {}
}

func abort(c *cell) func() {
	if c.stops() {
		c.migration.Abort()
	} else {
		wantText(c.Bed, c.Vroom("abort", c.migration.Record.GetId()).Stderr, "has committed")
		c.migration.Resume()
	}
	return func() {}
}

// overrun leaves the migration paused, until its budget ends that.
func overrun(*cell) func() { return func() {} }

// criuShim stands where the agent looks for CRIU's loader. It notes the pid that
// CRIU will have, and lets a test signal CRIUs that have yet to start.
const criuShim = `#!/bin/sh
echo $$ >%[1]q/pid
if [ -e %[1]q/signal ]; then read signal <%[1]q/signal; kill -$signal $$; fi
exec %[2]q/lib64/ld-linux-x86-64.so.2 "$@"
`

// furnish gives an empty host a small disk, and CRIU behind the shim.
func furnish(b *bed.Bed, host string) {
	reconfigure(b, host, func(config string) string {
		b.Sh(host, fmt.Sprintf("mount -t tmpfs -o size=256m,mode=700 disk %q", hostFile(b, host, "state")))
		shim, line := hostFile(b, host, "criu"), regexp.MustCompile(`criu_root: .*\n`)
		criu, err := setup.Cache{Dir: setup.DefaultDir()}.CRIU(b.Context())
		b.Must(err)
		b.Must(os.MkdirAll(shim+"/lib64", 0o700))
		b.Must(os.Symlink(criu+"/usr", shim+"/usr"))
		b.Must(os.WriteFile(shim+"/lib64/ld-linux-x86-64.so.2", fmt.Appendf(nil, criuShim, shim, criu), 0o700))
		return line.ReplaceAllLiteralString(config, "") + "criu_root: " + shim + "\n"
	})
}

func (c *cell) signalCRIU(host, signal string) func() {
	shim := hostFile(c.Bed, host, "criu")
	// The pid is the host's own, and its process may have ended.
	c.Sh(host, fmt.Sprintf("cd %q; echo %s >signal; kill -%[2]s $(cat pid) || true", shim, signal))
	if signal == "STOP" && host == c.from && slices.Contains(between("preflight", "precopy"), c.point) {
		// Outside the freeze CRIU gets a minute, which no operator would wait.
		c.migration.Resume()
		time.Sleep(2 * brief)
		c.migration.Abort()
	} else {
		c.goOn()
	}
	return func() { c.Must(os.Remove(shim + "/signal")) }
}

// killDumpAndAbort has the daemons thawed from a dump that CRIU has not undone.
func killDumpAndAbort(c *cell) func() {
	c.Sh(c.from, fmt.Sprintf("kill -KILL $(cat %q)", hostFile(c.Bed, c.from, "criu", "pid")))
	return abort(c)
}

func fillDisk(c *cell) func() {
	state := hostFile(c.Bed, c.to, "state")
	c.Sh(c.to, fmt.Sprintf(`cd %q; fallocate -l $(df -B1 --output=avail . | tail -1) ballast; ! cat /dev/zero >>ballast`, state))
	c.goOn()
	return func() { c.Sh(c.to, fmt.Sprintf("rm %q/ballast", state)) }
}

// damageChunk slips a chunk that does not match its sum among the source's.
func damageChunk(c *cell) func() {
	conn, err := grpc.NewClient("unix://"+hostFile(c.Bed, c.to, "api"), grpc.WithTransportCredentials(insecure.NewCredentials()))
	c.Must(err)
	defer conn.Close()
	stream, err := vroomv1.NewPeerServiceClient(conn).SendCheckpoint(metadata.AppendToOutgoingContext(c.Context(), migrate.MetadataKey, c.migration.Record.GetId()))
	c.Must(err)
	c.Must(stream.Send(&vroomv1.SendCheckpointRequest{Chunk: []byte("damaged"), Checksum: 1}))
	if _, err := stream.Recv(); err == nil || c.stops() && status.Code(err) != codes.DataLoss {
		c.T.Errorf("the target's answer to a damaged chunk: %v", err)
	}
	c.goOn()
	return func() {}
}

// damageStream overwrites bytes in each large packet that the source sends the target.
func damageStream(c *cell) func() {
	c.Sh(c.from, `nft 'add table ip fault; add chain ip fault out { type filter hook output priority 0; }
		add rule ip fault out tcp dport 7420 meta length > 4000 @th,4000,32 set 0x55555555'`)
	c.goOn()
	return func() { c.Sh(c.from, "nft delete table ip fault") }
}
