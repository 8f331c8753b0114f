package forward

//go:generate go tool bpf2go -target bpfel bpf bpf/traffic.c -- -mcpu=v3 -Wall -Werror -I/usr/include/x86_64-linux-gnu -I/usr/include/aarch64-linux-gnu

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/bench/rig"
	"github.com/vroom-net/vroom/internal/rtnl"
	"github.com/vroom-net/vroom/internal/scratchns"
	"github.com/vroom-net/vroom/internal/thread"
)

const (
	frameBytes = 64
	// window is the number of frames that go round: one batch of NAPI.
	window   = 64
	patience = 5 * time.Second
)

// traffic is the generator and the sink, and the namespace that they share.
type traffic struct {
	ns netns.NsHandle
	bpfObjects
	// A packet socket, and the interface index of the bare wire.
	socket, wire int
}

func newTraffic(r *rig.Rig, table []netip.Prefix) (t *traffic, err error) {
	to := destinations(table)
	if len(to) == 0 {
		return nil, errors.New("no prefix of the table has addresses that a router forwards to")
	}
	t = new(traffic)
	if t.ns, err = r.Namespace(); err != nil {
		return nil, err
	}
	// Every destination is the sink's own address.
	if err := scratchns.IP(t.ns, "route add local 0.0.0.0/0 dev lo\nroute add local ::/0 dev lo"); err != nil {
		return nil, err
	}
	if err := scratchns.Sysctl(t.ns, "ipv6/conf/default/disable_ipv6=1"); err != nil {
		return nil, err
	}

	spec, err := loadBpf()
	if err != nil {
		return nil, err
	}
	spec.Maps["destinations"].MaxEntries = uint32(len(to))
	spec.Maps["lpm4"].MaxEntries, spec.Maps["lpm6"].MaxEntries = uint32(len(table)), uint32(len(table))
	err = errors.Join(
		spec.Variables["destination_count"].Set(uint32(len(to))),
		spec.Variables["source4"].Set(rig.Host(false, rig.In, 2).As16()),
		spec.Variables["source6"].Set(rig.Host(true, rig.In, 2).As16()),
		spec.Variables["router_mac"].Set(rig.Ports[rig.In].MAC))
	if err == nil {
		err = spec.LoadAndAssign(&t.bpfObjects, nil)
	}
	if err != nil {
		return nil, fmt.Errorf("load the generator: %w", err)
	}
	err = rtnl.In(t.ns, func() (err error) {
		t.socket, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
		return err
	})
	if err != nil {
		return nil, errors.Join(err, t.bpfObjects.Close())
	}
	r.Own(t)
	if err := unix.SetsockoptInt(t.socket, unix.SOL_PACKET, unix.PACKET_VNET_HDR, 1); err != nil {
		return nil, err
	}
	keys := make([]uint32, len(to))
	for i := range keys {
		keys[i] = uint32(i)
	}
	_, err = t.Destinations.BatchUpdate(keys, to, nil)
	return t, err
}

// destinations has an address at random in each prefix, in an order at random.
func destinations(table []netip.Prefix) (to [][16]byte) {
	random := rand.New(rand.NewPCG(1, 1))
	for _, prefix := range table {
		b := prefix.Addr().AsSlice()
		for bit := prefix.Bits(); bit < 8*len(b); bit++ {
			b[bit/8] |= byte(random.IntN(2)) << (7 - bit%8)
		}
		if a, _ := netip.AddrFromSlice(b); a.IsGlobalUnicast() && b[0] != 0 && (a.Is6() || b[0] < 240) && !rig.Owns(a) {
			to = append(to, a.As16())
		}
	}
	random.Shuffle(len(to), func(i, j int) { to[i], to[j] = to[j], to[i] })
	return to
}

func attachXDP(end rig.End, program *ebpf.Program) error {
	link, err := end.Link()
	if err == nil {
		err = rtnl.In(end.Namespace, func() error { return netlink.LinkSetXdpFdWithFlags(link, program.FD(), nl.XDP_FLAGS_DRV_MODE) })
	}
	if err != nil {
		return fmt.Errorf("attach native XDP to %s: %w", end.Name, err)
	}
	return nil
}

// send sends packets out of an interface, and waits until the sink has them all.
// The work is done on the processor where the frames first set out.
func (t *traffic) send(ctx context.Context, ifindex, packets int) (time.Duration, error) {
	var run bpfRun
	if err := t.Run.Get(&run); err != nil {
		return 0, err
	}
	run = bpfRun{Ifindex: uint32(ifindex), Next: run.Next, Wanted: uint32(packets)}
	if err := errors.Join(t.Run.Set(run), thread.Disposable(t.seed)); err != nil {
		return 0, fmt.Errorf("start the generator: %w", err)
	}
	for moved := time.Now(); run.Ended == 0; {
		select {
		case <-ctx.Done():
			return 0, context.Cause(ctx)
		case <-time.After(10 * time.Millisecond):
		}
		received := run.Received
		if err := t.Run.Get(&run); err != nil {
			return 0, err
		}
		if run.Received != received {
			moved = time.Now()
		} else if time.Since(moved) > patience {
			return 0, fmt.Errorf("the sink got %d of %d packets", run.Received, run.Sent)
		}
	}
	return time.Duration(run.Ended - run.Began), nil
}

// seed gives the sink its frames, over the bare wire. They are sent as one TCP
// packet for the kernel to cut up, so that all of them set out together.
func (t *traffic) seed() error {
	const (
		vnetHeader  = 10
		ip, tcp     = 14, 34
		headers     = tcp + 20
		segment     = frameBytes - headers
		tcpChecksum = 16
	)
	b := []byte{unix.VIRTIO_NET_HDR_F_NEEDS_CSUM, unix.VIRTIO_NET_HDR_GSO_TCPV4}
	for _, field := range []uint16{headers, segment, tcp, tcpChecksum} {
		b = binary.NativeEndian.AppendUint16(b, field)
	}
	b = append(b, make([]byte, headers+window*segment)...)
	frame := b[vnetHeader:]
	binary.BigEndian.PutUint16(frame[ip-2:], unix.ETH_P_IP)
	binary.BigEndian.PutUint16(frame[ip+2:], uint16(len(frame)-ip))
	frame[ip], frame[ip+9], frame[tcp+12] = 0x45, unix.IPPROTO_TCP, 5<<4
	if err := pinThread(); err != nil {
		return err
	}
	return unix.Sendto(t.socket, b, 0, &unix.SockaddrLinklayer{Ifindex: t.wire})
}

func (t *traffic) Close() error { return errors.Join(unix.Close(t.socket), t.bpfObjects.Close()) }

// pinThread chooses the last processor, since the first takes most interrupts.
func pinThread() error {
	var allowed, one unix.CPUSet
	if err := unix.SchedGetaffinity(0, &allowed); err != nil {
		return err
	}
	for cpu, left := 0, allowed.Count(); left > 0; cpu++ {
		if allowed.IsSet(cpu) {
			one.Zero()
			one.Set(cpu)
			left--
		}
	}
	return unix.SchedSetaffinity(0, &one)
}
