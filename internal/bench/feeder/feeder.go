// Package feeder gives a router of a benchmark's lab a table, over BGP.
package feeder

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/internal/bgpfeed"
	"github.com/vroom-net/vroom/internal/lab"
)

// Patience is how long a router may take over its session or its next route.
const Patience = time.Minute

// Connect opens a session from a plain node to a router's address.
func Connect(ctx context.Context, l *lab.Lab, node, address string, config bgpfeed.Config) (*bgpfeed.Session, error) {
	ctx, cancel := context.WithTimeout(ctx, Patience)
	defer cancel()
	return bgpfeed.Connect(ctx, config, func() (conn net.Conn, err error) {
		err = l.InNamespace(ctx, node, func() (err error) {
			conn, err = new(net.Dialer).DialContext(ctx, "tcp4", address+":179")
			return err
		})
		return conn, err
	})
}

// Await returns the time at which a router's data plane had every prefix.
func Await(ctx context.Context, l *lab.Lab, router string, session *bgpfeed.Session, prefixes []netip.Prefix) (time.Time, error) {
	changed := time.Now()
	for last := -1; time.Since(changed) < Patience; {
		asked := time.Now()
		count, err := Count(ctx, l, router)
		if err != nil {
			return asked, err
		}
		// Listing a full table takes seconds, so it only confirms the count.
		if count >= len(prefixes) {
			if missing, err := Missing(ctx, l, router, prefixes); err != nil || len(missing) == 0 {
				return asked, err
			}
		}
		if err := session.Err(); err != nil {
			return asked, err
		}
		if count != last {
			last, changed = count, time.Now()
		}
		// Looking must not slow the router down much.
		time.Sleep(min(max(4*time.Since(asked), 20*time.Millisecond), time.Second))
	}
	missing, err := Missing(ctx, l, router, prefixes)
	if err != nil || len(missing) == 0 {
		return changed, err
	}
	return changed, fmt.Errorf("%s did not install %d prefixes, such as %s", router, len(missing), missing[0])
}

// Count returns about how many routes the daemons of a router have installed.
func Count(ctx context.Context, l *lab.Lab, router string) (count int, err error) {
	err = l.InNamespace(ctx, router, func() error {
		trie, err := os.ReadFile("/proc/thread-self/net/fib_triestat")
		if err != nil {
			return err
		}
		stats, err := os.ReadFile("/proc/thread-self/net/rt6_stats")
		if err != nil {
			return err
		}
		_, table, _ := strings.Cut(string(trie), "Main:")
		fields := strings.Fields(string(stats))
		if !ScanAfter(table, "Prefixes:", &count) || len(fields) < 4 {
			return fmt.Errorf("cannot count routes in %q and %q", trie, stats)
		}
		routes6, err := strconv.ParseInt(fields[3], 16, 32)
		count += int(routes6)
		return err
	})
	return count, err
}

// Missing returns the prefixes that a router's data plane lacks.
func Missing(ctx context.Context, l *lab.Lab, router string, prefixes []netip.Prefix) ([]netip.Prefix, error) {
	routes, err := l.Client().Routes(ctx, router, "")
	if err != nil {
		return nil, err
	}
	held := make(map[string]bool, len(routes))
	for _, route := range routes {
		held[route.GetPrefix()] = true
	}
	return slices.DeleteFunc(slices.Clone(prefixes), func(p netip.Prefix) bool { return held[p.String()] }), nil
}

// Output runs a command that must succeed, in a node or on a host.
func Output(ctx context.Context, l *lab.Lab, node string, args ...string) ([]byte, error) {
	var stdout, stderr bytes.Buffer
	status, err := l.Exec(ctx, node, client.Command{Args: args, Stdout: &stdout, Stderr: &stderr}, nil)
	if err == nil && status != 0 {
		err = fmt.Errorf("on %s: %s", node, bytes.TrimSpace(append(stderr.Bytes(), stdout.Bytes()...)))
	}
	return stdout.Bytes(), err
}

// ScanAfter reads the value that follows a label.
func ScanAfter(text, label string, value any) bool {
	_, rest, _ := strings.Cut(text, label)
	_, err := fmt.Sscan(rest, value)
	return err == nil
}
