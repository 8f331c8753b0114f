package test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vroom-net/vroom/internal/lab"
	"github.com/vroom-net/vroom/migrate"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/test/internal/bed"
)

func TestApplyAndCheckpoints(t *testing.T) {
	dir := t.TempDir()
	write := func(name, content string) string {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		return filepath.Join(dir, name)
	}
	write("good.conf", "router id 192.0.2.1; protocol device {}\n")
	write("bad.conf", "protocol nonsense {}\n")
	b := bed.Up(t, write("lab.yml", `name: one
topology: {nodes: {r0: {binds: ["good.conf:/etc/bird/bird.conf"]}}}`), lab.Options{Hosts: 2})
	b.Sh("h2", "ip link add nic0 up type veth peer nic1")

	apply := func(b *bed.Bed, config string) bed.Outcome {
		return b.Vroom("apply", "-f", write("routers.yaml", `routers:
  - {name: r1, host: h1, daemon: bird, files: {/etc/bird/bird.conf: good.conf}, ports: [name: eth1, name: eth2]}
  - {name: r2, host: h2, daemon: bird, files: {/etc/bird/bird.conf: good.conf}, ports: [name: eth1]}
  - {name: r3, host: h2, daemon: bird, files: {/etc/bird/bird.conf: `+config+`}}
links:
  - pseudowire: [r1:eth1, r2:eth1]
  - cable: {port: r1:eth2, host: h2, interface: nic0}`))
	}
	b.Run("checkpoint is private and removed", checkpointIsPrivate)
	b.Run("damaged checkpoint", damagedCheckpoint)
	b.Run("apply is all or nothing", func(b *bed.Bed) {
		before, pid := map[string]bed.Inventory{"h1": b.Inventory("h1"), "h2": b.Inventory("h2")}, b.Router("r0").GetPid()
		// No check can foresee this, and h1 has done its part by then.
		if got := apply(b, "bad.conf"); got.Status != 1 || !strings.Contains(got.Stderr, "r3 on h2") || !strings.Contains(got.Stderr, "bird.conf:1") {
			b.T.Fatalf("got %+v", got)
		}
		if left := b.Vroom("get", "routers").Stdout + b.Vroom("get", "links").Stdout; strings.Contains(left, "r1") || strings.Contains(left, "r2") || strings.Contains(left, "r3") {
			b.T.Errorf("left:\n%s", left)
		}
		for host, had := range before {
			b.Await(func() error { return b.Inventory(host).Exceeds(had) })
		}
		if got := apply(b, "good.conf"); got.Status != 0 || strings.Count(got.Stdout, " created ") != 3 || b.Router("r0").GetPid() != pid {
			b.T.Errorf("once corrected: %+v", got)
		}
	})
}

func checkpointIsPrivate(b *bed.Bed) {
	// It stays only in the daemon's memory and socket, so a file that holds it
	// is part of a checkpoint.
	const password = "open-sesame"
	b.Sh("r0", fmt.Sprintf(`cd /tmp; cp /etc/bird/bird.conf secret
		echo 'protocol bgp { local as 1; neighbor 192.0.2.9 as 2; multihop; passive; password "%s"; }' >>secret
		birdc 'configure "/tmp/secret"' | grep Reconfigured; rm secret`, password))
	// A checkpoint's file system is in no mount table, so only a descriptor of
	// root's leads to it.
	const checkpoints = `for fd in /proc/[0-9]*/fd/*; do ls -d $fd/inventory.img 2>/dev/null || true; done`
	mounts := b.Sh("h2", "grep -c tmpfs /proc/self/mountinfo")
	m := b.Begin(&vroomv1.MigrateRequest{Router: "r0", To: "h2", PauseAt: []string{"restored"}, MaxFreeze: durationpb.New(bed.Patience)})
	m.Pause()
	if modes := b.Sh("h2", `for image in $(`+checkpoints+`); do stat -Lc %a:%u ${image%/*}; done | sort -u`); modes != "700:0" {
		b.T.Errorf("the checkpoint's folder has the mode and owner %q", modes)
	}
	if now := b.Sh("h2", "grep -c tmpfs /proc/self/mountinfo"); now != mounts {
		b.T.Errorf("%s file systems in memory have become %s", mounts, now)
	}
	if found := b.Sh("h2", fmt.Sprintf("grep -rlsD skip --exclude-dir=images %s %q /run || true", password, b.Lab.Dir())); found != "" {
		b.T.Errorf("the password is in %s", found)
	}
	m.Resume().End(done)
	for _, host := range []string{"h1", "h2"} {
		b.Await(func() error {
			if left := b.Sh(host, checkpoints); left != "" {
				return fmt.Errorf("%s keeps %s", host, left)
			}
			return nil
		})
	}
}

// damagedCheckpoint slips a chunk in among the source's.
func damagedCheckpoint(b *bed.Bed) {
	pid := b.Router("r0").GetPid()
	to := map[string]string{"h1": "h2", "h2": "h1"}[b.Router("r0").GetHost()]
	m := b.Begin(&vroomv1.MigrateRequest{Router: "r0", To: to, PauseAt: []string{"frozen"}, MaxFreeze: durationpb.New(bed.Patience)})
	m.Pause()
	conn, err := grpc.NewClient("unix:"+filepath.Join(b.Lab.Dir(), "hosts", to, "api"), grpc.WithTransportCredentials(insecure.NewCredentials()))
	b.Must(err)
	defer conn.Close()
	stream, err := vroomv1.NewPeerServiceClient(conn).SendCheckpoint(metadata.AppendToOutgoingContext(b.Context(), migrate.MetadataKey, m.Record.GetId()))
	b.Must(err)
	b.Must(stream.Send(&vroomv1.SendCheckpointRequest{Chunk: []byte("damaged")}))
	if _, err := stream.Recv(); status.Code(err) != codes.DataLoss {
		b.T.Errorf("the target answers %v", err)
	}
	if record := m.Resume().End(rolledBack); !strings.Contains(record.GetError(), "checksum") || b.Router("r0").GetPid() != pid {
		b.T.Errorf("got %v", record)
	}
	b.Move("r0", to)
}
