package bed

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/vroom-net/vroom/internal/adjacency"
)

// StartFRR makes a plain node a router of which vroom knows nothing.
func (b *Bed) StartFRR(node, daemons, config string) {
	b.T.Helper()
	root, err := frrRoot()
	b.Must(err)
	daemons, err = filepath.Abs(daemons)
	b.Must(err)
	config, err = filepath.Abs(config)
	b.Must(err)
	b.Sh(node, fmt.Sprintf(`
		sysctl -qw net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1
		cp -a %q /run/frr
		cd /run/frr
		mount --rbind /dev dev
		mount --bind /proc proc
		cp %q etc/frr/daemons
		cp %q etc/frr/frr.conf
		chroot . /usr/lib/frr/frrinit.sh start >/run/frr.log 2>&1`, root, daemons, config))
	b.unmanaged[node] = true
}

// frr reaches a node's FRR, managed or not.
func (b *Bed) frr(node string) adjacency.Router {
	return func(ctx context.Context, args ...string) ([]byte, error) {
		if b.unmanaged[node] {
			args = slices.Concat([]string{"chroot", "/run/frr"}, args)
		}
		return b.output(ctx, node, args...)
	}
}

// Tell runs commands in a node's vtysh, and returns their output.
func (b *Bed) Tell(node string, commands ...string) string {
	b.T.Helper()
	args := []string{"vtysh"}
	for _, command := range commands {
		args = append(args, "-c", command)
	}
	output, err := b.frr(node)(b.Context(), args...)
	b.Must(err)
	return string(output)
}

// Sessions reads a node's sessions now.
func (b *Bed) Sessions(node string) adjacency.Reading {
	b.T.Helper()
	reading, err := adjacency.Read(b.Context(), b.frr(node))
	b.Must(err)
	return reading
}

// Settled waits until a node has this many sessions, all up and quiet.
func (b *Bed) Settled(node string, sessions int) adjacency.Reading {
	b.T.Helper()
	reading, err := adjacency.Await(b.Context(), b.frr(node), sessions)
	if err != nil {
		b.T.Fatalf("%s has not settled: %v", node, err)
	}
	return reading
}
