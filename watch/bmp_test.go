package watch

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/osrg/gobgp/v4/pkg/packet/bmp"
)

// station runs a watch on loopback while each connection in turn sends its bytes.
func station(t testing.TB, o Options, connections ...[]byte) (h heard) {
	o.BMP = must(net.Listen("tcp", "127.0.0.1:0"))
	o.Notice = func(err error) {
		if !strings.Contains(err.Error(), "has ended") {
			h.notices = append(h.notices, err.Error())
		}
	}
	ctx, stop := context.WithCancel(t.Context())
	go func() {
		defer stop()
		for _, messages := range connections {
			conn := must(net.DialTCP("tcp", nil, o.BMP.Addr().(*net.TCPAddr)))
			// The station hangs up once it has taken all, or refused it.
			_, _ = conn.Write(messages)
			_ = conn.CloseWrite()
			_, _ = io.Copy(io.Discard, conn)
			conn.Close()
		}
	}()
	h.err = Run(ctx, o, func(r Report) { h.reports = append(h.reports, r) })
	return h
}

// edge has ten prefixes from ispA, and five of them by a longer path from ispB.
func edge(then ...[]byte) []byte {
	return slices.Concat(initiation("edge"), ispA.session(table(0, 10)), ispB.session(table(0, 5), 65002, 9), slices.Concat(then...))
}

func TestBMP(t *testing.T) {
	post, out, loc, several := ispA, ispA, ispA, ispA
	post.bmpFlags, out.bmpFlags, several.option = bmp.BMP_PEER_FLAG_POST_POLICY, bmp.BMP_PEER_FLAG_ADJ_RIB_TYP, addPath
	loc.bmpType, loc.as = bmp.BMP_PEER_TYPE_LOCAL_RIB, ownAS
	narrow, narrowLoc := ispA, loc
	narrow.option.Use2ByteAS, narrowLoc.option.Use2ByteAS = true, true
	emptyOpen := []byte(strings.Repeat("\xff", 16) + "\x00\x13\x01")
	core := speaker{address: netip.MustParseAddr("192.0.2.0"), as: ownAS}
	for name, c := range map[string]struct {
		messages []byte
		want     []string
	}{
		"the first dump":       {edge(), nil},
		"a route that is idle": {edge(ispB.monitor(ispB.withdraw(table(0, 5)))), nil},
		"another exit":         {edge(ispA.monitor(ispA.withdraw(table(0, 1)))), []string{"single_external 1 [edge]"}},
		"a new prefix":         {edge(ispA.monitor(ispA.announce(table(20, 21)))), []string{"reachability_gain 1 [edge]"}},
		"a reset":              {edge(ispA.peerDown(), ispA.peerDown(), ispA.session(table(0, 10))), []string{"transient session_reset 10 [edge]"}},
		"an idle peer fails":   {edge(ispB.peerDown()), []string{"distant session_down 0 [edge]"}},
		"what it sends":        {edge(out.monitor(out.withdraw(table(0, 10)))), nil},
		"statistics, and news": {edge(bmpMessage(bmp.BMP_MSG_STATISTICS_REPORT, ispA.peerHeader(), make([]byte, 4)), bmpMessage(200)), nil},
		"a reset, and FRR has not kept its OPENs": {
			edge(ispA.peerDown(), bmpMessage(bmp.BMP_MSG_PEER_UP_NOTIFICATION, ispA.peerHeader(), make([]byte, 20), emptyOpen, emptyOpen),
				ispA.monitor(ispA.announce(table(0, 10)))),
			[]string{"transient session_reset 10 [edge]"},
		},
		"the same routes, with two-byte AS numbers that FRR does not flag": {edge(narrow.monitor(narrow.announce(table(0, 10)))), nil},
		"such numbers in the Loc-RIB": {
			edge(narrowLoc.session(table(0, 10), 65001), loc.monitor(loc.withdraw(table(0, 1)))), []string{"reachability_loss 1 [edge]"},
		},
		"after policy": {
			edge(post.session(table(0, 9)), ispA.monitor(ispA.withdraw(table(0, 9))), post.monitor(post.withdraw(table(8, 10)))),
			[]string{"reachability_loss 1 [edge]"},
		},
		"the Loc-RIB": {
			edge(loc.session(table(0, 10), 65001), ispA.monitor(ispA.withdraw(table(0, 9))), loc.monitor(loc.withdraw(table(0, 1)))),
			[]string{"reachability_loss 1 [edge]"},
		},
		"several paths": {
			slices.Concat(several.session(table(0, 3)), several.monitor(several.announce(table(0, 1), 65001, 9)), several.monitor(several.withdraw(table(0, 1)))),
			[]string{"distant 1 [127.0.0.1]"},
		},
		"eBGP wins, though FRR has put our AS in its path": {
			slices.Concat(ispA.session(table(0, 3), ownAS, 65001), core.session(table(0, 3), 65002), core.monitor(core.withdraw(table(0, 3)))), nil,
		},
	} {
		t.Run(name, func(t *testing.T) { station(t, Options{}, c.messages).expect(t, c.want) })
	}
}

func TestARouterThatConnectsAgainIsCompared(t *testing.T) {
	station(t, Options{}, edge(), edge()).expect(t, nil, "BMP from edge is back after a gap")
	h := station(t, Options{}, edge(), slices.Concat(initiation("edge"), ispB.session(table(0, 5), 65002, 9), ispA.session(table(1, 10))))
	if h.expect(t, []string{"single_external 1 [edge]"}, "is back after a gap"); len(h.reports) > 0 && !h.reports[0].Gap {
		t.Error("the report does not tell of the gap")
	}
}

// pipes is a listener that a fake clock can wait for.
type pipes chan net.Conn

func (p pipes) Addr() net.Addr { return nil }
func (p pipes) Close() error   { p <- nil; return nil }

func (p pipes) Accept() (net.Conn, error) {
	if conn := <-p; conn != nil {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func TestAPauseEndsADump(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		listener := make(pipes, 2)
		ctx, stop := context.WithCancel(t.Context())
		go func() {
			defer stop()
			send := func(connect bool, conn net.Conn, messages ...[]byte) net.Conn {
				if connect {
					var far net.Conn
					conn, far = net.Pipe()
					listener <- far
				}
				must(conn.Write(slices.Concat(messages...)))
				time.Sleep(100 * time.Second)
				return conn
			}
			first := [][]byte{initiation("edge"), ispA.peerUp(), ispA.monitor(ispA.announce(table(0, 10)))}
			conn := send(true, nil, first...)
			send(false, conn, ispB.session(table(10, 15)))
			// It connects again before the old connection is known to be dead, and without ispB.
			send(true, nil, first...).Close()
			time.Sleep(time.Hour)
			send(true, nil, initiation("edge"), ispB.session(table(0, 1)))
		}()
		var h heard
		h.err = Run(ctx, Options{BMP: listener}, func(r Report) { h.reports = append(h.reports, r) })
		h.expect(t, []string{"reachability_gain session_up 5 [edge]", "reachability_loss session_down 5 [edge]"})
	})
}

func TestTwoConnectionsDoNotEvictEachOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		listener := make(pipes, 2)
		ctx, stop := context.WithCancel(t.Context())
		go func() {
			defer stop()
			send := func(conn net.Conn, messages []byte) error {
				defer synctest.Wait()
				_, err := conn.Write(messages)
				return err
			}
			connect := func() net.Conn {
				conn, far := net.Pipe()
				listener <- far
				_ = send(conn, edge())
				return conn
			}
			older, newer := connect(), connect()
			withdrawal := ispA.monitor(ispA.withdraw(table(0, 10)))
			if err := errors.Join(send(older, withdrawal), send(older, withdrawal)); err != nil {
				t.Errorf("the older connection was closed: %v", err)
			}
			newer.Close()
			if synctest.Wait(); send(older, withdrawal) == nil {
				t.Error("the older connection is still ignored, though it is the only one")
			}
		}()
		var h heard
		notice := func(err error) {
			if strings.Contains(err.Error(), "several") {
				h.notices = append(h.notices, err.Error())
			}
		}
		h.err = Run(ctx, Options{BMP: listener, Notice: notice}, func(r Report) { h.reports = append(h.reports, r) })
		h.expect(t, nil, "BMP from edge comes on several connections")
	})
}

func TestBadBMPIsNamedWithItsOffset(t *testing.T) {
	hello, update := initiation("bad\x1b"), ispA.monitor(ispA.announce(table(30, 31)))
	malformed := slices.Clone(update)
	malformed[len(malformed)-4] = 99 // the prefix's length
	rib, updates := morning()
	for want, content := range map[string][]byte{
		"the connection ends 3 bytes into a message's header": update[:3],
		"the connection ends 50 bytes into a message of":      update[:50],
		"a message has version 71":                            []byte("GET / HTTP/1.1\r\n\r\n"),
		"a message claims to be 4294967295 bytes long":        {3, 255, 255, 255, 255, 0},
		"a message claims to be 0 bytes long":                 {3, 0, 0, 0, 0, 0},
		"a malformed message":                                 slices.Concat(malformed, update),
		"a Peer Up has an OPEN that is malformed":             bmpMessage(bmp.BMP_MSG_PEER_UP_NOTIFICATION, ispA.peerHeader(), make([]byte, 30)),
		"a Peer Up or Peer Down is cut short":                 bmpMessage(bmp.BMP_MSG_PEER_DOWN_NOTIFICATION, make([]byte, 9)),
	} {
		h := station(t, Options{}, slices.Concat(hello, content), edge(ispA.monitor(ispA.withdraw(table(9, 10)))))
		h.expect(t, []string{"reachability_loss 1 [edge]"}, fmt.Sprintf("BMP from bad (127.0.0.1): at offset %d: %s", len(hello), want))
	}

	h := station(t, Options{MRT: writeFiles(t, rib[:len(rib)-1], updates[:5])}, edge(ispA.monitor(ispA.withdraw(table(9, 10)))))
	if !slices.Contains(h.gists(), "reachability_loss 1 [edge]") || h.err == nil {
		t.Errorf("beside damaged files, BMP gave %+v", h)
	}
}

func FuzzBMP(f *testing.F) {
	loc, several := ispA, ispB
	loc.bmpType, several.option = bmp.BMP_PEER_TYPE_LOCAL_RIB, addPath
	f.Add(edge(ispA.peerDown(), ispA.monitor(ispA.announce(sixes))))
	f.Add(slices.Concat(several.session(table(0, 2)), loc.session(table(0, 2)), loc.monitor(loc.withdraw(sixes))))
	f.Add(edge()[:90])
	f.Fuzz(func(t *testing.T, messages []byte) {
		h := station(t, Options{}, messages)
		for _, notice := range h.notices {
			if !strings.Contains(notice, "at offset") {
				t.Errorf("no offset in %q", notice)
			}
		}
	})
}

func TestADumpThatStallsIsToldOf(t *testing.T) {
	rest := slices.Concat(ispA.monitor(ispA.announce(table(5, 10))), ispA.monitor(endOfRIB), ispB.monitor(endOfRIB))
	for name, c := range map[string]struct {
		then             []byte
		reports, notices []string
	}{
		"it goes on": {rest, []string{"reachability_gain 5 [edge]"}, []string{"old routes may be reported as new"}},
		"the end is that of a new session": {
			slices.Concat(ispA.peerDown(), ispA.session(table(0, 5))), []string{"transient session_reset 5 [edge]"}, nil,
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				listener := make(pipes, 2)
				conn, far := net.Pipe()
				listener <- far
				ctx, stop := context.WithCancel(t.Context())
				go func() {
					defer stop()
					for _, messages := range [][]byte{
						slices.Concat(initiation("edge"), ispA.peerUp(), ispB.peerUp(), ispA.monitor(ispA.announce(table(0, 5)))), c.then,
					} {
						must(conn.Write(messages))
						time.Sleep(100 * time.Second)
					}
				}()
				var h heard
				options := Options{BMP: listener, Notice: func(err error) { h.notices = append(h.notices, err.Error()) }}
				h.err = Run(ctx, options, func(r Report) { h.reports = append(h.reports, r) })
				h.expect(t, c.reports, c.notices...)
			})
		})
	}
}
