package freeze

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/vroom-net/vroom/internal/bgpfeed"
)

// patience is how long the router may take over its session or its next route.
const patience = time.Minute

// fill feeds the router, and returns how long after its start the data plane
// had every prefix.
func (b *bed) fill(ctx context.Context, prefixes []netip.Prefix) (time.Duration, error) {
	started, err := b.routerStart(ctx)
	if err != nil {
		return 0, err
	}
	if err := b.connect(ctx); err != nil {
		return 0, err
	}
	defer context.AfterFunc(ctx, b.session.Close)()
	if err := b.session.Announce(prefixes...); err != nil {
		return 0, err
	}
	changed := time.Now()
	for last := -1; time.Since(changed) < patience; {
		asked := time.Now()
		count, err := b.countRoutes(ctx)
		if err != nil {
			return 0, err
		}
		// Listing a full table takes seconds, so it only confirms the count.
		if count >= len(prefixes) {
			if missing, err := b.missing(ctx, prefixes); err != nil || len(missing) == 0 {
				return asked.Sub(started), err
			}
		}
		if err := b.session.Err(); err != nil {
			return 0, err
		}
		if count != last {
			last, changed = count, time.Now()
		}
		// Looking must not slow the router down much.
		time.Sleep(min(max(4*time.Since(asked), 20*time.Millisecond), time.Second))
	}
	missing, err := b.missing(ctx, prefixes)
	if err != nil || len(missing) == 0 {
		return changed.Sub(started), err
	}
	return 0, fmt.Errorf("the router did not install %d prefixes, such as %s", len(missing), missing[0])
}

// routerStart returns when the router's first process began.
func (b *bed) routerStart(ctx context.Context) (time.Time, error) {
	// The 22nd field is the start, in hundredths of a second since the boot.
	age, err := b.output(ctx, routerName, "awk", `NR == 1 { start = $22 / 100 } NR == 2 { print $1 - start }`, "/proc/1/stat", "/proc/uptime")
	if err != nil {
		return time.Time{}, err
	}
	seconds, err := time.ParseDuration(age + "s")
	return time.Now().Add(-seconds), err
}

func (b *bed) connect(ctx context.Context) (err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	config := bgpfeed.Config{
		AS: 65002, NextHop4: netip.MustParseAddr("10.0.0.2"), NextHop6: netip.MustParseAddr("fd00::2"), HoldTime: 3 * time.Minute,
	}
	b.session, err = bgpfeed.Connect(ctx, config, func() (conn net.Conn, err error) {
		err = b.lab.InNamespace(ctx, feederName, func() (err error) {
			conn, err = new(net.Dialer).DialContext(ctx, "tcp4", "10.0.0.1:179")
			return err
		})
		return conn, err
	})
	return err
}

// countRoutes returns about how many routes the daemons have installed.
func (b *bed) countRoutes(ctx context.Context) (count int, err error) {
	err = b.lab.InNamespace(ctx, routerName, func() error {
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
		if !scanAfter(table, "Prefixes:", &count) || len(fields) < 4 {
			return fmt.Errorf("cannot count routes in %q and %q", trie, stats)
		}
		routes6, err := strconv.ParseInt(fields[3], 16, 32)
		count += int(routes6)
		return err
	})
	return count, err
}

// missing returns the prefixes that the data plane lacks.
func (b *bed) missing(ctx context.Context, prefixes []netip.Prefix) ([]netip.Prefix, error) {
	routes, err := b.lab.Client().Routes(ctx, routerName, "")
	if err != nil {
		return nil, err
	}
	held := make(map[string]bool, len(routes))
	for _, route := range routes {
		held[route.GetPrefix()] = true
	}
	return slices.DeleteFunc(slices.Clone(prefixes), func(p netip.Prefix) bool { return held[p.String()] }), nil
}
