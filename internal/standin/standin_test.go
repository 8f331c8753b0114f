package standin

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/rtnl"
	"github.com/vroom-net/vroom/internal/scratchns"
	"github.com/vroom-net/vroom/tunnel"
)

const patience = 20 * time.Second

func newNamespace(t testing.TB) netns.NsHandle {
	ns, err := scratchns.New()
	check(t, err)
	t.Cleanup(func() { ns.Close() })
	return ns
}

func sh(t testing.TB, ns netns.NsHandle, script string) string {
	t.Helper()
	var out []byte
	err := rtnl.In(ns, func() (err error) {
		out, err = exec.Command("sh", "-ec", script).CombinedOutput()
		return err
	})
	if err != nil {
		t.Fatalf("%s: %v: %s", script, err, out)
	}
	return string(out)
}

func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for end := time.Now().Add(patience); !done(); time.Sleep(ms) {
		if time.Now().After(end) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// link is two kernels, joined on a patch panel:
//
//	router eth0 --- jack === control jack --- eth0 neighbour
type link struct {
	t                       testing.TB
	host, router, neighbour netns.NsHandle
	control                 *tunnel.Jack
}

func newLink(t testing.TB) *link {
	l := &link{t: t, host: newNamespace(t), router: newNamespace(t), neighbour: newNamespace(t)}
	sh(t, l.host, "ip link add u0 type veth peer u1; ip address add 192.0.2.1/24 dev u0")
	panel, err := tunnel.Open(l.host, netip.MustParseAddr("192.0.2.1"))
	check(t, err)
	t.Cleanup(func() { panel.Close() })
	var jacks []*tunnel.Jack
	for i, ns := range []netns.NsHandle{l.router, l.neighbour} {
		j, err := panel.AddJack(tunnel.JackSpec{Label: fmt.Sprint(i), Namespace: ns, Name: "eth0", Index: 2, MAC: net.HardwareAddr{2, 0, 0, 0, 0, byte(i + 1)}})
		check(t, err)
		jacks = append(jacks, j)
	}
	check(t, errors.Join(jacks[0].Patch(tunnel.ToJack(jacks[1])), jacks[1].Patch(tunnel.ToJack(jacks[0]))))
	for i, ns := range []netns.NsHandle{l.router, l.neighbour} {
		sh(t, ns, fmt.Sprintf(`cd /proc/sys/net; echo 0 >ipv6/conf/eth0/accept_dad; echo 255 >ipv4/ip_default_ttl; echo 255 >ipv6/conf/eth0/hop_limit
			ip link set eth0 up; ip address add 10.0.0.%[1]d/24 dev eth0; ip address add fd00::%[1]d/64 dev eth0 nodad`, i+1))
	}
	eventually(t, "carrier", func() bool { return strings.Count(sh(t, l.host, "ip -o link | grep jack"), "state UP") == 2 })
	l.control = jacks[1]
	return l
}

func (l *link) listen() *StandIn {
	s, err := Listen(l.host, []Port{{Name: "eth1", Index: l.control.Index(), MAC: routerMAC}})
	check(l.t, err)
	l.t.Cleanup(func() { s.Close() })
	check(l.t, s.SetAddresses("eth1", routerAddresses))
	return s
}

// freeze keeps everything from the router's kernel.
func (l *link) freeze() {
	hold, err := l.control.NewHold()
	check(l.t, err)
	l.t.Cleanup(func() { hold.Close() })
	check(l.t, hold.Start())
}

// speaker is one side of a BFD session, on a real socket.
type speaker struct {
	t    testing.TB
	conn *net.UDPConn
	peer netip.AddrPort
}

func (l *link) session(router netip.Addr) (ours, theirs *speaker) {
	open := func(ns netns.NsHandle, local, peer netip.Addr) *speaker {
		s := &speaker{t: l.t, peer: netip.AddrPortFrom(peer, portBFD)}
		check(l.t, rtnl.In(ns, func() (err error) {
			s.conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(local, portBFD)))
			return err
		}))
		l.t.Cleanup(func() { s.conn.Close() })
		return s
	}
	return open(l.router, router, router.Next()), open(l.neighbour, router.Next(), router)
}

func (s *speaker) say(c control) {
	_, err := s.conn.WriteToUDPAddrPort(c.bytes(), s.peer)
	check(s.t, err)
}

func (s *speaker) hear(wait time.Duration) []byte {
	b := make([]byte, 100)
	check(s.t, s.conn.SetReadDeadline(time.Now().Add(wait)))
	n, _ := s.conn.Read(b) // nothing, after a timeout
	return b[:n]
}

func (s *speaker) await(c control) {
	s.t.Helper()
	eventually(s.t, fmt.Sprintf("%+v", c), func() bool { return bytes.Equal(s.hear(patience), c.bytes()) })
}

func (s *speaker) wantSilence() {
	s.t.Helper()
	eventually(s.t, "silence", func() bool { return len(s.hear(300*ms)) == 0 })
}

// A multiplier that no loaded machine can outlast.
var patientUp = routerUp.with(func(c *control) { c.multiplier = 255 })

func TestStandingIn(t *testing.T) {
	for _, address := range routerAddresses {
		t.Run(address.String(), func(t *testing.T) {
			t.Parallel()
			l := newLink(t)
			s := l.listen()
			router, neighbour := l.session(address)
			router.say(patientUp.flagged(bfdPoll))
			neighbour.await(patientUp.flagged(bfdPoll))
			timers, err := s.Timers()
			if want := timer("BFD", address.Next().String(), 50*ms, 255*50*ms, true, ""); len(timers) != 1 || timers[0] != want {
				t.Fatalf("got timers %+v (%v), want %+v", timers, err, want)
			}

			check(t, s.Start(time.Now().Add(time.Minute)))
			l.freeze()
			for range 3 {
				neighbour.await(patientUp)
			}
			// The poll cannot leave until the stand-in has answered ARP or ND.
			sh(t, l.neighbour, "ip neighbour flush all")
			neighbour.say(neighbourUp.flagged(bfdPoll))
			neighbour.await(patientUp.flagged(bfdFinal))
			entry := sh(t, l.neighbour, "ip neighbour show "+address.String())
			if !strings.Contains(entry, routerMAC.String()) || address.Is6() != strings.Contains(entry, "router") {
				t.Errorf("the neighbour has learnt %q", entry)
			}

			var finishing sync.WaitGroup
			ctx, finished := context.WithTimeout(t.Context(), patience)
			finishing.Go(func() {
				defer finished()
				if stats, err := s.Finish(ctx); err != nil || stats.Sent < 3 || stats.Answered < 2 || stats.Expired {
					t.Errorf("finished with %+v, error %v", stats, err)
				}
			})
			neighbour.await(patientUp)
			for ; ctx.Err() == nil; time.Sleep(10 * ms) {
				router.say(patientUp)
			}
			finishing.Wait()
			neighbour.wantSilence()
		})
	}
}

func TestItOutlivesTheAgentUntilTheDeadline(t *testing.T) {
	t.Parallel()
	l := newLink(t)
	s := l.listen()
	router, neighbour := l.session(routerAddresses[0])
	router.say(patientUp.flagged(bfdFinal))
	neighbour.await(patientUp.flagged(bfdFinal))
	deadline := time.Now().Add(time.Second)
	check(t, s.Start(deadline))
	check(t, s.process.conn.Close())
	neighbour.await(patientUp)
	check(t, s.process.cmd.Wait())
	if early := time.Until(deadline); early > 0 {
		t.Errorf("it ended %v early", early)
	}
	if _, err := s.Timers(); err == nil {
		t.Error("a stand-in that has ended still reports timers")
	}
}

func TestProcess(t *testing.T) {
	t.Parallel()
	l := newLink(t)
	if _, err := Listen(l.host, []Port{{Name: "eth1", Index: 999, MAC: routerMAC}}); err == nil || !strings.Contains(err.Error(), "listen on eth1: no such device") {
		t.Errorf("a missing interface: %v", err)
	}
	source, target := l.listen(), l.listen()
	pid := source.process.cmd.Process.Pid
	if priority, err := unix.Getpriority(unix.PRIO_PROCESS, pid); 20-priority != processNice {
		t.Errorf("its nice value is %d (%v)", 20-priority, err)
	}

	b := newBench(t)
	b.see(out4.open(9), in4.open(9))
	state, err := b.save(b.now)
	check(t, err)
	check(t, source.Import(state))
	state, err = source.Export()
	check(t, err)
	check(t, target.Import(state))
	if timers, err := target.Timers(); len(timers) != 1 || timers[0].Margin() != 6*time.Second {
		t.Errorf("after an import: %+v, %v", timers, err)
	}

	check(t, source.Close())
	if _, err := os.Stat(fmt.Sprint("/proc/", pid)); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("its process is still there: %v", err)
	}
}

// BenchmarkWorstGap reports the longest silence in a 50 ms BFD session, as the
// neighbour's kernel times it, while the caller keeps every CPU and its
// collector busy. The neighbour would give up at 150 ms.
func BenchmarkWorstGap(b *testing.B) {
	l := newLink(b)
	s := l.listen()
	router, neighbour := l.session(routerAddresses[0])
	raw, err := neighbour.conn.SyscallConn()
	check(b, err)
	check(b, raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1) }))
	check(b, err)
	router.say(patientUp)
	neighbour.await(patientUp)

	ctx, cancel := context.WithCancel(b.Context())
	var hogs sync.WaitGroup
	defer hogs.Wait()
	defer cancel()
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(4 * runtime.NumCPU()))
	for range 4 * runtime.NumCPU() {
		hogs.Go(func() {
			for ctx.Err() == nil {
				checksum(make([]byte, 1<<20))
			}
		})
	}
	check(b, s.Start(time.Now().Add(time.Hour)))

	var last, worst time.Duration
	packet, stamp := make([]byte, 100), make([]byte, unix.CmsgSpace(16))
	for b.Loop() {
		check(b, neighbour.conn.SetReadDeadline(time.Now().Add(patience)))
		_, _, _, _, err := neighbour.conn.ReadMsgUDP(packet, stamp)
		check(b, err)
		word := func(i int) time.Duration { return time.Duration(binary.NativeEndian.Uint64(stamp[unix.CmsgLen(8*i):])) }
		now := word(0)*1e9 + word(1)
		if last != 0 {
			worst = max(worst, now-last)
		}
		last = now
	}
	b.ReportMetric(worst.Seconds()*1000, "ms-worst-gap")
}
