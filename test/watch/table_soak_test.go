//go:build soak

package watch

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/vroom-net/vroom/internal/bgpfeed"
	"github.com/vroom-net/vroom/internal/lab"
	"github.com/vroom-net/vroom/test/internal/bed"
	"github.com/vroom-net/vroom/watch"
)

const fullTable = "../../../shared/data/prefixes/prefixes.txt.gz"

func TestAFullTableMovesUnseenAndResetsInOneReport(t *testing.T) {
	if _, err := os.Stat(fullTable); err != nil {
		t.Skip(err)
	}
	b := bed.Up(t, "testdata/table.clab.yml", lab.Options{Hosts: 2})
	table, err := bgpfeed.ReadPrefixes(fullTable)
	b.Must(err)
	config := bgpfeed.Config{AS: 65009, NextHop4: netip.MustParseAddr("10.0.0.2"), NextHop6: netip.MustParseAddr("fd00::2")}
	announce := func() *bgpfeed.Session {
		session, err := bgpfeed.Connect(b.Context(), config, func() (conn net.Conn, err error) {
			err = b.Namespace("feed")(func() (err error) {
				conn, err = net.DialTimeout("tcp", "10.0.0.1:179", time.Second)
				return err
			})
			return conn, err
		})
		b.Must(err)
		t.Cleanup(func() { session.Close() })
		b.Must(session.Announce(table...))
		for ctx := b.Context(); !strings.Contains(b.Sh("r1", "birdc show route count"), fmt.Sprintf("Total: %d of", len(table))); {
			b.Must(ctx.Err())
			time.Sleep(time.Second)
		}
		return session
	}

	session := announce()
	w := startWatch(b, "--quiet-period", "20s")
	b.Move("r1", "h2")
	session.Close()
	announce()
	expect(b, w.only(), watch.Transient, watch.SessionReset, len(table), "r1")
}
