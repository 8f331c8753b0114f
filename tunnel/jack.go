package tunnel

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"strings"
	"sync/atomic"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/rtnl"
)

// JackSpec describes a veth whose near end is a jack.
type JackSpec struct {
	// Label is unique on the panel, and at most 163 bytes. Labels that share a
	// prefix can be listed together.
	Label string

	// The rest is about the far end, which is made in Namespace and left down.
	Namespace netns.NsHandle
	Name      string
	Index     int              // 0 lets the kernel choose
	MAC       net.HardwareAddr // nil lets the kernel choose
	MTU       int              // 0 is 1500
}

// Jack is a place where frames enter and leave the panel. A packet socket on
// it sees what the far end sends as incoming, wherever that goes next, and what
// the far end is given as outgoing. What the socket sends, the far end gets.
// A [FarEnd] that is a program has ways past the socket.
type Jack struct {
	panel *Panel
	id    slotID
	label string
	index int

	removed bool // written with both of the panel's locks held
}

var errRemoved = errors.New("the jack has been removed")

// AddJack makes a veth, and returns its near end: up, and patched to nowhere.
// A label in use is an error that wraps [fs.ErrExist].
func (p *Panel) AddJack(spec JackSpec) (*Jack, error) {
	var j *Jack
	err := p.administer(func() error {
		if err := p.checkLabel(spec.Label); err != nil {
			return err
		}
		link, mac, err := p.addVeth(spec)
		if err != nil {
			return err
		}
		id, err := p.plugIn(link, mac, spec.Label)
		if err != nil {
			return errors.Join(err, netlink.LinkDel(link))
		}
		j = p.register(id)
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("cannot add jack %s: %w", spec.Label, err)
	}
	return j, nil
}

func (p *Panel) checkLabel(label string) error {
	if label == "" || len(label) > maxLabel || strings.ContainsRune(label, 0) {
		return fmt.Errorf("a label must be 1 to %d bytes of text", maxLabel)
	}
	j, ok := p.Jack(label)
	if !ok {
		return nil
	}
	// A veth goes when its far end's namespace does.
	if _, err := netlink.LinkByIndex(j.index); isNotFound(err) {
		return p.remove([]*Jack{j})
	}
	return labelTakenError{}
}

type labelTakenError struct{}

func (labelTakenError) Error() string { return "the label is in use" }
func (labelTakenError) Unwrap() error { return fs.ErrExist }

// addVeth returns the near end and the far end's address.
func (p *Panel) addVeth(spec JackSpec) (netlink.Link, net.HardwareAddr, error) {
	if spec.MAC != nil && (len(spec.MAC) != 6 || spec.MAC[0]&1 != 0) {
		return nil, nil, fmt.Errorf("%v is not a unicast Ethernet address", spec.MAC)
	}
	digest := sha256.Sum256([]byte(spec.Label))

	// Asked for from the far side, as the kernel honours a peer's ifindex only
	// when the link itself has one too.
	veth := netlink.NewVeth(netlink.NewLinkAttrs())
	veth.Name, veth.Index, veth.HardwareAddr, veth.MTU = spec.Name, spec.Index, spec.MAC, spec.MTU
	veth.PeerName, veth.PeerHardwareAddr = jackIdentity(digest[:6])
	veth.PeerNamespace = netlink.NsFd(p.ns)
	var far netlink.Link
	err := rtnl.In(spec.Namespace, func() (err error) {
		if err = netlink.LinkAdd(veth); err == nil {
			far, err = netlink.LinkByName(spec.Name)
		}
		return err
	})
	if errors.Is(err, unix.EEXIST) || errors.Is(err, unix.EBUSY) {
		return nil, nil, fmt.Errorf("the name or index of %s is taken in its namespace", spec.Name)
	}
	if err != nil {
		return nil, nil, fmt.Errorf("make veth %q: %w", spec.Name, err)
	}
	near, err := netlink.LinkByName(veth.PeerName)
	return near, far.Attrs().HardwareAddr, err
}

func (p *Panel) plugIn(link netlink.Link, mac net.HardwareAddr, label string) (slotID, error) {
	s := bpfSlot{Kind: kindVeth, Ifindex: uint32(link.Attrs().Index), Mac: [6]byte(mac)}
	if err := attach(link, p.hooks(&s)...); err != nil {
		return 0, err
	}
	if err := bringUpSilent(link, "vroom jack "+label); err != nil {
		return 0, err
	}
	return p.newSlot(s, label)
}

// jackIdentity gives a near end a name and an address that vouch for each
// other, which marks it as ours from the moment that it exists. The address is
// high because a bridge takes the lowest of its ports' for its own.
func jackIdentity(id []byte) (string, net.HardwareAddr) {
	return "vj" + hex.EncodeToString(id), append(net.HardwareAddr{0xfe}, id[1:]...)
}

func isJackLink(link netlink.Link) bool {
	id, err := hex.DecodeString(strings.TrimPrefix(link.Attrs().Name, "vj"))
	if err != nil || len(id) != 6 || link.Type() != "veth" {
		return false
	}
	name, mac := jackIdentity(id)
	return name == link.Attrs().Name && bytes.Equal(mac, link.Attrs().HardwareAddr)
}

func (p *Panel) register(id slotID) *Jack {
	j := &Jack{panel: p, id: id, label: p.slots[id].label(), index: int(p.slots[id].Ifindex)}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.jacks[j.label] = j
	return j
}

// Index returns the jack's ifindex in the panel's namespace.
func (j *Jack) Index() int { return j.index }

// Dropped counts the jack's frames that had nowhere to go, or were too large
// for the underlay.
func (j *Jack) Dropped() uint64 {
	var n uint64
	_ = j.locked(func() error { // a jack that is gone has no count
		n = atomic.LoadUint64(&j.slot().Dropped)
		return nil
	})
	return n
}

// SetCarrier gives the far end carrier, or takes it away.
func (j *Jack) SetCarrier(up bool) error {
	err := j.administer(func() error {
		if up {
			return netlink.LinkSetUp(linkAt(j.index))
		}
		return netlink.LinkSetDown(linkAt(j.index))
	})
	if err != nil {
		return fmt.Errorf("cannot set the carrier of jack %s: %w", j.label, err)
	}
	return nil
}

func (j *Jack) slot() *bpfSlot { return &j.panel.slots[j.id] }

func (j *Jack) administer(f func() error) error { return j.panel.administer(j.ifPresent(f)) }
func (j *Jack) locked(f func() error) error     { return j.panel.locked(j.ifPresent(f)) }

// ifPresent keeps f from a slot that may by now be another jack's.
func (j *Jack) ifPresent(f func() error) func() error {
	return func() error {
		if j.removed {
			return errRemoved
		}
		return f()
	}
}
