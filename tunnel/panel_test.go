package tunnel

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

func TestJack(t *testing.T) {
	t.Parallel()
	h, far := oneHost(t), newNode(t)
	spec := JackSpec{Label: "r1/eth1", Namespace: far.ns, Name: "eth1", Index: 2, MAC: mac(7), MTU: 9000}
	j, err := h.AddJack(spec)
	check(t, err)
	if a := far.link("eth1").Attrs(); a.Index != 2 || a.MTU != 9000 || !bytes.Equal(a.HardwareAddr, mac(7)) {
		t.Errorf("the far end has index %d, MTU %d and address %v", a.Index, a.MTU, a.HardwareAddr)
	}
	if alias := h.link(h.nameOf(j)).Attrs().Alias; alias != "vroom jack r1/eth1" {
		t.Errorf("the alias is %q", alias)
	}
	far.up("eth1")
	for _, up := range []bool{false, true} {
		check(t, j.SetCarrier(up))
		if got := far.link("eth1").Attrs().RawFlags&unix.IFF_LOWER_UP != 0; got != up {
			t.Errorf("carrier is %v, want %v", got, up)
		}
	}

	if _, err := h.AddJack(spec); !errors.Is(err, fs.ErrExist) {
		t.Errorf("a second jack with the label: %v", err)
	}
	spec.Label, spec.Name = "r1/eth2", "eth2"
	_, err = h.AddJack(spec)
	wantError(t, err, "the name or index of eth2 is taken")
	spec.Label = strings.Repeat("x", 164)
	_, err = h.AddJack(spec)
	wantError(t, err, "1 to 163 bytes")
	wantError(t, j.Patch(ToSegment()), "not attached")
	wantError(t, j.Patch(ToJack(nil)), "no such jack")
	wantError(t, j.Patch(ToRemote(Remote{})), "not a unicast IPv4 address")
	wantError(t, j.Attach("br9"), "no interface br9")
	wantError(t, j.Attach("u0"), "MTU is 9000, and that of u0 only 1500")
	_, err = h.AddCable("c", "u0")
	wantError(t, err, "it has the underlay address")
	_, err = Open(far.ns, netip.MustParseAddr("192.0.2.9"))
	wantError(t, err, "no interface has the underlay address 192.0.2.9")

	check(t, h.Remove(j))
	check(t, h.Remove(j))
	wantError(t, j.Patch(Nowhere()), "removed")
	check(t, h.Close())
	if _, err := h.AddJack(spec); !errors.Is(err, fs.ErrClosed) {
		t.Errorf("after Close: %v", err)
	}
}

func TestHostIsSilentOnAJack(t *testing.T) {
	t.Parallel()
	h := oneHost(t)
	h.sh("echo 1 >/proc/sys/net/ipv6/conf/all/forwarding")
	a := h.newEnd("a", mac(1), 1500)
	whoHas := unhex(t, "0001 0800 0604 0001 020000000001 c0000263 000000000000 c0000201")
	a.socket("eth0").send(ethernet(broadcast, mac(1), unix.ETH_P_ARP, whoHas))
	eventually(t, "the request to be dropped", func() bool { return a.Dropped() == 1 })
	if n := a.link("eth0").Attrs().Statistics.RxPackets; n != 0 {
		t.Errorf("the host sent %d frames", n)
	}
	if out := h.sh("ip address show dev %s", h.nameOf(a.Jack)); strings.Contains(out, "inet") {
		t.Errorf("the jack has an address:\n%s", out)
	}
}

func TestRepatchingLosesNothing(t *testing.T) {
	t.Parallel()
	h1, h2 := twoHosts(t, 1600)
	a, b, c, d := h1.newEnd("a", mac(1), 0), h1.newEnd("b", mac(2), 0), h1.newEnd("c", mac(2), 0), h2.newEnd("d", mac(2), 0)
	check(t, c.Accept(5, h1.address))
	check(t, d.Accept(5, h1.address))
	at := []*socket{b.socket("eth0"), c.socket("eth0"), d.socket("eth0")}
	outputs := []Output{ToJack(b.Jack), ToRemote(h1.at(5)), ToRemote(h2.at(5))}
	check(t, a.Patch(outputs[0]))

	s := newStream(t, "repatched", a.socket("eth0"), mac(1), mac(2)).start()
	random := rand.New(rand.NewPCG(1, 2))
	for s.sent.Load() < 5000 {
		check(t, a.Patch(outputs[random.IntN(len(outputs))]))
	}
	for _, o := range outputs {
		check(t, a.Patch(o))
		if got := a.Output(); got != o {
			t.Errorf("the output reads back as %v, want %v", got, o)
		}
		s.run()
	}
	for i, got := range s.wantOnce(at...) {
		if len(got) == 0 {
			t.Errorf("nothing went to %v", outputs[i])
		}
	}

	check(t, a.Patch(Nowhere()))
	s.sendOne()
	eventually(t, "a frame to nowhere to be counted", func() bool { return a.Dropped() == 1 })
}

func TestSocketOnAJack(t *testing.T) {
	t.Parallel()
	h1, h2 := twoHosts(t, 1600)
	a, near, far := h1.newEnd("a", mac(1), 0), h1.newEnd("near", mac(2), 0), h2.newEnd("far", mac(3), 0)
	pseudowire(h1, a.Jack, h2, far.Jack)
	check(t, near.Patch(ToJack(a.Jack)))
	hold, err := a.NewHold()
	check(t, err)
	defer hold.Close()
	check(t, hold.Start())
	tap := h1.socket(h1.nameOf(a.Jack))

	for _, from := range []*end{a, near, far} {
		want := ethernet(broadcast, mac(9), etherTypeTest, append(noise(46), from.label...))
		from.socket("eth0").send(want)
		eventually(t, "the frame from "+from.label, func() bool {
			got, outgoing := tap.poll()
			return bytes.Equal(got, want) && outgoing == (from != a)
		})
	}
	at := a.socket("eth0")
	tap.send(ethernet(broadcast, mac(9), etherTypeTest, noise(46)))
	at.next(isTestFrame)
}

func TestAdoption(t *testing.T) {
	t.Parallel()
	h1, h2 := twoHosts(t, 1600)
	a, b := h1.newEnd("r1/a", mac(1), 0), h2.newEnd("r2/b", mac(2), 0)
	gone := h1.newEnd("r3/gone", mac(3), 0)
	check(t, gone.Accept(9, h2.address))
	pseudowire(h1, a.Jack, h2, b.Jack)
	atA, atB := a.socket("eth0"), b.socket("eth0")
	there := newStream(t, "there", a.socket("eth0"), mac(1), mac(2)).start()
	back := newStream(t, "back", b.socket("eth0"), mac(2), mac(1)).start()

	// What a crash in AddJack would leave, and somebody else's look-alike.
	stray, strayMAC := jackIdentity([]byte("stray!"))
	h1.sh("ip link add %s address %v type veth peer x0; ip link add vj000000000000 type veth peer x1", stray, strayMAC)
	for i := range 2 {
		check(t, h1.Close())
		if i == 0 {
			gone.sh("ip link del eth0")
		}
		there.run()
		h1.open()
		there.run()
	}
	there.wantOnce(atB)
	back.wantOnce(atA)

	jacks := h1.Jacks("r")
	if len(jacks) != 1 || jacks[0].label != "r1/a" || jacks[0].Output() != ToRemote(h2.at(2)) {
		t.Fatalf("adopted %v", jacks)
	}
	check(t, jacks[0].Accept(9, h2.address))
	wantError(t, h1.newEnd("c", mac(4), 0).Accept(1, h2.address), "in use by r1/a")
	if links := h1.sh("ip -br link"); strings.Contains(links, stray) || !strings.Contains(links, "vj000000000000") {
		t.Errorf("after adoption the links are:\n%s", links)
	}
	if filters := h1.sh("tc filter show dev u0 ingress"); strings.Count(filters, "direct-action") != 1 {
		t.Errorf("after adoption the underlay's filters are:\n%s", filters)
	}
}

// snapshot is all that the panel could change in a namespace.
func (n *node) snapshot() string {
	var text strings.Builder
	n.do(func() error {
		links, err := netlink.LinkList()
		for _, link := range links {
			a := link.Attrs()
			fmt.Fprintln(&text, a.Name, a.Flags&^0x20, a.Promisc, a.MTU, a.HardwareAddr, a.Group, a.Alias) // less "running"
		}
		return err
	})
	return text.String() + n.sh(`tc qdisc | grep clsact || true; tc filter show dev nic1 ingress; bridge fdb | grep static || true`)
}

func TestNothingIsLeft(t *testing.T) {
	t.Parallel()
	n, outside := newNode(t), newNode(t)
	for _, name := range []string{"u0", "nic1", "nic2", "nic3"} {
		wire(n, name, outside, name, 9000)
	}
	n.sh(`ip address add 192.0.2.1/24 dev u0; ip link set nic2 down
		ip link add br0 up type bridge; ip link set nic3 master br0
		ip link set nic1 promisc on; tc qdisc add dev nic1 clsact; tc filter add dev nic1 ingress prio 1 u32 match u8 0 0`)

	h := openHost(n, "192.0.2.1")
	opened := n.snapshot()
	for i, segment := range []string{"u0", "u0", "nic1", "br0"} {
		e := h.newEnd(fmt.Sprint("r1/", i), mac(byte(i+1)), 1500)
		check(t, e.Attach(segment))
		check(t, e.Accept(Key(i), peerAddress))
		hold, err := e.NewHold()
		check(t, err)
		check(t, hold.Close())
	}
	if mtu := n.link("br0").Attrs().MTU; mtu != 9000 {
		t.Errorf("a port of 1500 changed the bridge's MTU to %d", mtu)
	}
	cable, err := h.AddCable("r1/cable", "nic2")
	check(t, err)
	other := h.newEnd("r2/0", mac(9), 1500)
	check(t, other.Patch(ToJack(cable)))

	check(t, h.Close())
	h.open()
	check(t, h.Remove(h.Jacks("r1/")...))
	left := h.Jacks("")
	if len(left) != 1 || left[0].Output() != Nowhere() {
		t.Fatalf("jacks left: %v", left)
	}
	check(t, h.Remove(left...))
	if after := n.snapshot(); after != opened {
		t.Errorf("before the jacks:\n%s\nafter them:\n%s", opened, after)
	}
	used := slices.DeleteFunc(slices.Clone(h.slots), func(s bpfSlot) bool { return s == bpfSlot{} })
	link, _ := h.bpf.Vroom1Links.NextKeyBytes(nil)
	sender, _ := h.bpf.Vroom1Senders.NextKeyBytes(nil)
	if len(used) != 1 || link != nil || sender != nil {
		t.Errorf("left in the maps: %d slots, link %x, sender %x", len(used), link, sender)
	}
}

func TestCable(t *testing.T) {
	t.Parallel()
	h1, h2 := twoHosts(t, 1500+Overhead)
	customer := newNode(t)
	wire(customer, "eth0", h1.node, "nic", 1500)
	cable, err := h1.AddCable("cable", "nic")
	check(t, err)
	b := h2.newEnd("b", mac(2), 1500)
	pseudowire(h1, cable, h2, b.Jack)
	customer.address("eth0", 1)
	b.address("eth0", 2)
	wantBulk(t, customer, b.node, 1500)
	b.wantNoBadChecksums()

	if h1.link("nic").Attrs().Promisc == 0 {
		t.Error("the NIC is not promiscuous")
	}
	at := customer.socket("eth0")
	h1.socket("nic").send(ethernet(broadcast, mac(8), etherTypeTest, noise(46)))
	b.socket("eth0").send(ethernet(broadcast, mac(2), etherTypeTest, noise(46)))
	if got := at.next(isTestFrame); !bytes.Equal(got[6:12], mac(2)) {
		t.Error("the host can speak on the cable")
	}
}
