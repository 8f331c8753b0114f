package conformance

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	dp "github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/internal/rtnl"
	"github.com/vroom-net/vroom/internal/scratchns"
)

// newHost puts host 2 of a port on its wire, behind a bridge and a plain veth
// with all its offloads.
func (b *bed) newHost(port int) netns.NsHandle {
	ns, mtu := newNamespace(b.t), b.spec.Ports[port-1].MTU
	check(b.t, scratchns.IP(b.outside, fmt.Sprintf(`link add br%d up type bridge mcast_snooping 0
		link add h%[1]d up mtu %d master br%[1]d type veth peer name eth0 mtu %[2]d address %s netns %s
		link set w%[1]d master br%[1]d`, port, mtu, hostMAC(port, 2), scratchns.Path(ns))))
	b.configureHost(ns, port)
	return ns
}

func (b *bed) configureHost(ns netns.NsHandle, port int) {
	check(b.t, scratchns.IP(ns, fmt.Sprintf(`link set eth0 up
		address add %s/24 dev eth0
		address add %s/64 dev eth0 nodad
		route add default via %s
		route add default via %s`,
		host(dp.IPv4, port, 2), host(dp.IPv6, port, 2), host(dp.IPv4, port, 1), host(dp.IPv6, port, 1))))
	// This one would only queue a copy of all the traffic.
	check(b.t, unix.SetsockoptInt(b.wires.fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 0))
}

// transfer sends size bytes over TCP, and checks their hash.
func transfer(t *testing.T, from, to netns.NsHandle, address netip.Addr, size int64) {
	t.Helper()
	var listener net.Listener
	var client net.Conn
	check(t, rtnl.In(to, func() (err error) {
		listener, err = net.Listen("tcp", netip.AddrPortFrom(address, 0).String())
		return err
	}))
	defer listener.Close()
	check(t, rtnl.In(from, func() (err error) {
		client, err = net.DialTimeout("tcp", listener.Addr().String(), patience)
		return err
	}))
	defer client.Close()
	server, err := listener.Accept()
	check(t, err)
	defer server.Close()
	check(t, client.SetDeadline(time.Now().Add(patience)))
	check(t, server.SetDeadline(time.Now().Add(patience)))

	sent, got := sha256.New(), sha256.New()
	var ends errgroup.Group
	ends.Go(func() error {
		_, err := io.CopyN(io.MultiWriter(sent, client), rand.NewChaCha8([32]byte{}), size)
		return err
	})
	ends.Go(func() error { _, err := io.CopyN(got, server, size); return err })
	check(t, ends.Wait())
	if !bytes.Equal(sent.Sum(nil), got.Sum(nil)) {
		t.Errorf("the stream to %s was changed", address)
	}
}

// datagrams sends one buffer that UDP's GSO cuts in four.
func datagrams(t *testing.T, from, to netns.NsHandle, address netip.Addr, size int) {
	t.Helper()
	var server, client *net.UDPConn
	check(t, rtnl.In(to, func() (err error) {
		server, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(address, 0)))
		return err
	}))
	defer server.Close()
	check(t, rtnl.In(from, func() (err error) {
		client, err = net.DialUDP("udp", nil, server.LocalAddr().(*net.UDPAddr))
		return err
	}))
	defer client.Close()
	raw, err := client.SyscallConn()
	check(t, err)
	check(t, raw.Control(func(fd uintptr) { check(t, unix.SetsockoptInt(int(fd), unix.IPPROTO_UDP, unix.UDP_SEGMENT, size)) }))

	sent, got := make([]byte, 4*size), make([]byte, size+1)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
	_, err = client.Write(sent)
	check(t, err)
	check(t, server.SetDeadline(time.Now().Add(patience)))
	for i := range 4 {
		n, err := server.Read(got)
		if check(t, err); !bytes.Equal(got[:n], sent[i*size:][:size]) {
			t.Errorf("datagram %d to %s was changed", i, address)
		}
	}
}

// On a veth, XDP forwards unfinished checksums, redirects into nothing unless the
// peer has NAPI, can collapse bulk TCP, and may not attach with a jumbo MTU.
func TestHostsWithOffloads(t *testing.T) {
	eachBackend(t, func(t *testing.T, be backend) {
		for _, mtu := range []int{1500, 9000} {
			t.Run(fmt.Sprint(mtu), func(t *testing.T) {
				b := newBareBed(t, be, uint32(mtu))
				b.start()
				one, two := b.newHost(1), b.newHost(2)
				if notes := b.plane.Notes(); len(notes) > 0 {
					t.Errorf("got the notes %q", notes)
				}
				const size = 16 << 20
				for _, family := range families {
					before := b.totals()
					transfer(t, one, two, host(family, 2, 2), size)
					datagrams(t, one, two, host(family, 2, 2), mtu-48)
					if got := b.totals().since(before); got.Forwarded < size/mtu || got.Punted > 20 || got.Dropped > 0 {
						t.Errorf("%s: got %+v, want all but ARP and ND forwarded, and each segment counted", family, got)
					}
					transfer(t, one, b.control.ns, host(family, 1, 1), size/8)
					transfer(t, b.control.ns, two, host(family, 2, 2), size/8)
				}
			})
		}
	})
}

// The segments of a GSO packet are too big, and the sender must hear of it.
func TestPathMTUDiscovery(t *testing.T) {
	eachBackend(t, func(t *testing.T, be backend) {
		b := newBed(t, be)
		one, two := b.newHost(1), b.newHost(2)
		narrow := link(2)
		narrow.MTU = 1400
		b.put(narrow)
		for _, family := range families {
			to := host(family, 2, 2)
			transfer(t, one, two, to, 1<<20)
			check(t, rtnl.In(one, func() error {
				routes, err := netlink.RouteGet(to.AsSlice())
				if err == nil && routes[0].MTU != 1400 {
					return fmt.Errorf("the sender's MTU for %s is %d, want 1400", to, routes[0].MTU)
				}
				return err
			}))
		}
	})
}
