package freeze

import (
	"context"
	"net/netip"
	"time"

	"github.com/vroom-net/vroom/internal/bench/feeder"
	"github.com/vroom-net/vroom/internal/bgpfeed"
)

// fill feeds the router, and returns how long after its start the data plane
// had every prefix.
func (b *bed) fill(ctx context.Context, prefixes []netip.Prefix) (time.Duration, error) {
	started, err := b.routerStart(ctx)
	if err != nil {
		return 0, err
	}
	b.session, err = feeder.Connect(ctx, b.lab, feederName, "10.0.0.1", bgpfeed.Config{
		AS: 65002, NextHop4: netip.MustParseAddr("10.0.0.2"), NextHop6: netip.MustParseAddr("fd00::2"), HoldTime: 3 * time.Minute,
	})
	if err != nil {
		return 0, err
	}
	defer context.AfterFunc(ctx, b.session.Close)()
	if err := b.session.Announce(prefixes...); err != nil {
		return 0, err
	}
	full, err := feeder.Await(ctx, b.lab, routerName, b.session, prefixes)
	return full.Sub(started), err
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
