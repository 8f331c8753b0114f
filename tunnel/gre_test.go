package tunnel

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net"
	"net/netip"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func unhex(t *testing.T, text string) []byte {
	b, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	check(t, err)
	return b
}

func isGRE(frame []byte) bool {
	return len(frame) > 34 && binary.BigEndian.Uint16(frame[12:]) == unix.ETH_P_IP && frame[23] == unix.IPPROTO_GRE
}

// hostAndPeer is a panel at 192.0.2.1, and a plain node at .2 and .3.
func hostAndPeer(t *testing.T) (*host, *node) {
	n, peer := newNode(t), newNode(t)
	wire(n, "u0", peer, "u0", 1500+Overhead)
	n.sh("ip address add 192.0.2.1/24 dev u0")
	peer.sh("ip address add 192.0.2.2/24 dev u0; ip address add 192.0.2.3/24 dev u0")
	return openHost(n, "192.0.2.1"), peer
}

var peerAddress = netip.MustParseAddr("192.0.2.2")

func TestWireFormat(t *testing.T) {
	t.Parallel()
	h, peer := hostAndPeer(t)
	a := h.newEnd("a", mac(1), 1500)
	check(t, a.Patch(ToRemote(Remote{peerAddress, 0x01020304})))
	from, at := a.socket("eth0"), peer.socket("u0")

	for _, c := range []struct {
		name      string
		etherType uint16
		start     string
		outer     string
	}{
		{"other", etherTypeTest, "ffff", "4500 0058 0000 4000 402f b673"},
		{"ARP is CS6", unix.ETH_P_ARP, "0001", "45c0 0058 0000 4000 402f b5b3"},
		{"IS-IS is CS6", 46, "fefe", "45c0 0058 0000 4000 402f b5b3"},
		{"IPv4 gives its DSCP, not its ECN", unix.ETH_P_IP, "45bb", "45b8 0058 0000 4000 402f b5bb"},
		{"IPv6 too", unix.ETH_P_IPV6, "6bb0", "45b8 0058 0000 4000 402f b5bb"},
	} {
		inner := ethernet(mac(2), mac(1), c.etherType, append(unhex(t, c.start), noise(44)...))
		from.send(inner)
		want := append(unhex(t, c.outer+"c0000201 c0000202  2000 6558 01020304"), inner...)
		if got := at.next(isGRE)[14:]; !bytes.Equal(got, want) {
			t.Errorf("%s:\n got %x\nwant %x", c.name, got, want)
		}
	}
}

// An XDP program has read the output some time before its frame arrives.
func TestFrameInGREFollowsTheOutput(t *testing.T) {
	t.Parallel()
	h, peer := hostAndPeer(t)
	a, b := h.newEnd("a", mac(1), 1500), h.newEnd("b", mac(2), 1500)
	from, underlay, local := a.socket("eth0"), peer.socket("u0"), b.socket("eth0")
	inner := ethernet(mac(2), mac(1), etherTypeTest, noise(46))
	inGRE := func(key string) []byte {
		return append(unhex(t, "4500 0058 0000 4000 402f b673 c0000201 c0000202 2000 6558"+key), inner...)
	}
	early := ethernet(make(net.HardwareAddr, 6), net.HardwareAddr("\x02vroom"), unix.ETH_P_IP, inGRE("00000001"))

	for _, key := range []Key{1, 2} {
		check(t, a.Patch(ToRemote(Remote{peerAddress, key})))
		from.send(early)
		if got, want := underlay.next(isGRE)[14:], inGRE(fmt.Sprintf("%08x", uint32(key))); !bytes.Equal(got, want) {
			t.Errorf("key %d:\n got %x\nwant %x", key, got, want)
		}
	}
	check(t, a.Patch(ToJack(b.Jack)))
	from.send(early)
	if got := local.next(anyFrame); !bytes.Equal(got, inner) {
		t.Errorf("a jack got %x, want %x", got, inner)
	}
}

func TestEveryKindOfFrameCrosses(t *testing.T) {
	t.Parallel()
	h1, h2 := twoHosts(t, 9000+Overhead)
	a, b := h1.newEnd("a", mac(1), 9000), h2.newEnd("b", mac(2), 9000)
	pseudowire(h1, a.Jack, h2, b.Jack)
	from, at := a.socket("eth0"), b.socket("eth0")

	allISs := net.HardwareAddr{0x09, 0x00, 0x2b, 0x00, 0x00, 0x05}
	frames := [][]byte{
		ethernet(broadcast, mac(1), unix.ETH_P_ARP, noise(28)),
		ethernet(allISs, mac(1), 1500, append(unhex(t, "fefe03"), noise(1497)...)),
		ethernet(allISs, mac(1), 0x8870, append(unhex(t, "fefe03"), noise(8997)...)),
		ethernet(net.HardwareAddr{0x01, 0x80, 0xc2, 0, 0, 0x0e}, mac(1), unix.ETH_P_LLDP, noise(50)),
		ethernet(mac(2), mac(1), unix.ETH_P_IP, noise(9000)),
		ethernet(mac(2), mac(1), unix.ETH_P_IPV6, noise(9000)),
		ethernet(mac(2), mac(1), unix.ETH_P_MPLS_UC, noise(100)),
		ethernet(mac(2), mac(1), unix.ETH_P_8021Q, append(unhex(t, "a064 0800"), noise(100)...)),
		ethernet(mac(2), mac(1), unix.ETH_P_8021AD, append(unhex(t, "0064 8100 00c8 86dd"), noise(100)...)),
		ethernet(mac(2), mac(1), etherTypeTest, noise(20)),
	}
	// All at once, while nobody on the underlay knows a neighbour.
	for _, frame := range frames {
		from.send(frame)
	}
	for range frames {
		got := at.next(anyFrame)
		i := slices.IndexFunc(frames, func(f []byte) bool { return bytes.Equal(f, got) })
		if i < 0 {
			t.Fatalf("got a frame of %d bytes that was not sent: %.40x", len(got), got)
		}
		frames[i] = nil
	}

	runt := ethernet(allISs, mac(1), 3, unhex(t, "fefe03"))
	from.send(runt)
	if got, want := at.next(anyFrame), slices.Concat(runt, make([]byte, 17)); !bytes.Equal(got, want) {
		t.Errorf("a very short frame came as %x, want it padded: %x", got, want)
	}
}

func TestBulk(t *testing.T) {
	t.Parallel()
	for _, mtu := range []int{1500, 9000} {
		t.Run(fmt.Sprint("MTU ", mtu), func(t *testing.T) {
			t.Parallel()
			h1, h2 := twoHosts(t, mtu+Overhead)
			a, b := h1.newEnd("a", mac(1), mtu), h2.newEnd("b", mac(2), mtu)
			pseudowire(h1, a.Jack, h2, b.Jack)
			a.address("eth0", 1)
			b.address("eth0", 2)
			wantBulk(t, a.node, b.node, mtu)
			b.wantNoBadChecksums()
			if n := a.Dropped() + b.Dropped(); n != 0 {
				t.Errorf("%d frames were dropped", n)
			}
		})
	}
}

// A real NIC joins GRE packets before tc sees them.
func TestBulkJoinedByGRO(t *testing.T) {
	t.Parallel()
	if _, err := exec.LookPath("ethtool"); err != nil {
		t.Skip("needs ethtool")
	}
	n1, n2 := newNode(t), newNode(t)
	wire(n1, "u0", n2, "u0", 1500+Overhead)
	n1.sh("ip address add 192.0.2.1/24 dev u0; ethtool -K u0 tso off")
	n2.sh(`ip address add 192.0.2.2/24 dev u0; ethtool -K u0 gro on
		unshare -m sh -ec 'mount -t sysfs sysfs /sys; echo 200000 >/sys/class/net/u0/gro_flush_timeout'`)
	h1, h2 := openHost(n1, "192.0.2.1"), openHost(n2, "192.0.2.2")
	a, b := h1.newEnd("a", mac(1), 1500), h2.newEnd("b", mac(2), 1500)
	pseudowire(h1, a.Jack, h2, b.Jack)
	a.address("eth0", 1)
	b.address("eth0", 2)

	for _, address := range []string{"10.0.0.2:9000", "[fd00::2]:9000"} {
		underlay := h2.socket("u0")
		wantTCP(t, a.node, b.node, address)
		underlay.next(func(frame []byte) bool { return len(frame) > 3000 })
	}
	b.wantNoBadChecksums()
	if stats := h2.link(millIn).Attrs().Statistics; stats.TxDropped != 0 {
		t.Errorf("the mill could not segment %d packets", stats.TxDropped)
	}
}

func TestOnlyExpectedGREIsTaken(t *testing.T) {
	t.Parallel()
	h, peer := hostAndPeer(t)
	a := h.newEnd("a", mac(1), 1500)
	check(t, a.Accept(7, peerAddress))
	check(t, a.Accept(8, peerAddress))
	at := a.socket("eth0")
	var stack net.PacketConn
	h.do(func() (err error) {
		stack, err = net.ListenPacket("ip4:47", "192.0.2.1")
		return err
	})
	defer stack.Close()

	serial := byte(0)
	try := func(name, from, header string, taken bool) {
		t.Helper()
		serial++
		inner := ethernet(mac(1), mac(serial), etherTypeTest, noise(46))
		packet := append(unhex(t, header), inner...)
		peer.do(func() error {
			conn, err := net.DialIP("ip4:47", &net.IPAddr{IP: net.ParseIP(from)}, &net.IPAddr{IP: h.address.AsSlice()})
			if err != nil {
				return err
			}
			defer conn.Close()
			_, err = conn.Write(packet)
			return err
		})
		if taken {
			if got := at.next(anyFrame); !bytes.Equal(got, inner) {
				t.Errorf("%s: the jack got %x, want %x", name, got, inner)
			}
			return
		}
		got := make([]byte, 1500)
		check(t, stack.SetDeadline(time.Now().Add(patience)))
		if n, _, err := stack.ReadFrom(got); err != nil || !bytes.Equal(got[:n], packet) {
			t.Errorf("%s: the host got %x (%v), want %x", name, got[:n], err, packet)
		}
	}
	try("expected", "192.0.2.2", "2000 6558 00000007", true)
	try("wrong peer", "192.0.2.3", "2000 6558 00000007", false)
	try("wrong key", "192.0.2.2", "2000 6558 00000009", false)
	try("not Ethernet", "192.0.2.2", "2000 0800 00000007", false)
	try("sequenced", "192.0.2.2", "3000 6558 00000007 00000001", false)
	try("second key", "192.0.2.2", "2000 6558 00000008", true)

	check(t, a.Accept(7, netip.MustParseAddr("192.0.2.3")))
	check(t, a.Accept(8))
	try("former peer", "192.0.2.2", "2000 6558 00000007", false)
	try("former key", "192.0.2.2", "2000 6558 00000008", false)
	try("new peer", "192.0.2.3", "2000 6558 00000007", true)

	b := h.newEnd("b", mac(2), 1500)
	wantError(t, b.Accept(7, peerAddress), "key 7 is in use by a")
	check(t, h.Remove(a.Jack))
	check(t, b.Accept(7, peerAddress))
}

func TestUnderlayMTU(t *testing.T) {
	t.Parallel()
	h1, h2 := twoHosts(t, 1500)
	a, b := h1.newEnd("a", mac(1), 1500), h2.newEnd("b", mac(2), 1500)
	pseudowire(h1, a.Jack, h2, b.Jack)
	from, at := a.socket("eth0"), b.socket("eth0")
	from.send(ethernet(mac(2), mac(1), etherTypeTest, noise(1500-Overhead+1)))
	from.send(ethernet(mac(2), mac(1), etherTypeTest, noise(1500-Overhead)))
	if got := len(at.next(anyFrame)) - 14; got != 1500-Overhead {
		t.Errorf("%d bytes came through, want %d", got, 1500-Overhead)
	}
	eventually(t, "the drop to be counted", func() bool { return a.Dropped() == 1 })

	h1.sh("ip route add 198.51.100.7 via 192.0.2.254 mtu 1400; ip route add unreachable 198.51.100.8")
	for peer, want := range map[string]int{"198.51.100.1": 1500, "198.51.100.7": 1400} {
		if got, err := h1.PathMTU(netip.MustParseAddr(peer)); got != want {
			t.Errorf("path MTU to %s is %d (%v), want %d", peer, got, err, want)
		}
	}
	_, err := h1.PathMTU(netip.MustParseAddr("198.51.100.8"))
	wantError(t, err, "no route from 192.0.2.1 to 198.51.100.8")
}

func TestDrain(t *testing.T) {
	t.Parallel()
	h1, h2 := twoHosts(t, 1600)
	a, b := h1.newEnd("a", mac(1), 1500), h2.newEnd("b", mac(2), 1500)
	pseudowire(h1, a.Jack, h2, b.Jack)
	check(t, h1.Drain(deadline(t, patience), h2.at(2)))
	wantError(t, h1.Drain(deadline(t, 100*time.Millisecond), h2.at(3)), "no answer through the tunnel to 198.51.100.1 key 3")

	// The frames take a tenth of a second to get out.
	h1.sh("tc qdisc add dev u0 root tbf rate 1mbit burst 2k limit 1m")
	at := b.socket("eth0")
	s := newStream(t, "queued", a.socket("eth0"), mac(1), mac(2))
	for range 200 {
		s.sendOne()
	}
	check(t, h1.Drain(deadline(t, patience), h2.at(2)))
	if got := len(s.arrivals(at)); got != 200 {
		t.Errorf("%d of 200 frames had arrived", got)
	}
}

func TestAgainstKernelGretap(t *testing.T) {
	h, peer := hostAndPeer(t)
	key := KeyFor("r1", "eth1")
	if out, err := peer.try("ip link add gt0 type gretap local 192.0.2.2 remote 192.0.2.1 key %d", key); err != nil {
		if strings.Contains(out, "Unknown device type") || strings.Contains(out, "not supported") {
			t.Skip("this kernel has no gretap (CONFIG_NET_IPGRE)")
		}
		t.Fatal(err)
	}
	if mtu := peer.link("gt0").Attrs().MTU; mtu != 1500 {
		t.Errorf("gretap leaves an MTU of %d on an underlay of 1500 + Overhead", mtu)
	}
	peer.up("gt0")
	a := h.newEnd("a", mac(1), 1500)
	check(t, a.Accept(key, peerAddress))
	check(t, a.Patch(ToRemote(Remote{peerAddress, key})))

	ours, theirs := a.socket("eth0"), peer.socket("gt0")
	llc := ethernet(broadcast, mac(9), 1500, append(unhex(t, "fefe03"), noise(1497)...))
	same := func(frame []byte) bool { return bytes.Equal(frame, llc) }
	ours.send(llc)
	theirs.next(same)
	theirs.send(llc)
	ours.next(same)

	a.address("eth0", 1)
	peer.address("gt0", 2)
	wantBulk(t, a.node, peer, 1500)
	a.sh("ip address flush dev eth0 scope global")
	peer.sh("ip address flush dev gt0 scope global")
	a.address("eth0", 2)
	peer.address("gt0", 1)
	wantBulk(t, peer, a.node, 1500)
	a.wantNoBadChecksums()
	peer.wantNoBadChecksums()
}

func TestKeyFor(t *testing.T) {
	// Hosts with different versions must agree.
	if got := KeyFor("r1", "eth1"); got != 0xaf6f7ded {
		t.Errorf("got %#x", uint32(got))
	}
	if KeyFor("r1", "eth1") == KeyFor("r1e", "th1") {
		t.Error("the key does not depend on where one name ends")
	}
}
