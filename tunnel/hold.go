package tunnel

import (
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"sync/atomic"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	holdOpen  = 1 << 63
	holdLimit = int(bpfLimitLIMIT_HELD_FRAMES)

	// Less than a neighbour entry queues, so that Release waits for ARP rather
	// than overrun it.
	releaseBuffer = 64 << 10

	// How long a frame that has been counted may take to reach the queue.
	stragglerTimeoutMillis = 500
)

// Hold is a queue for up to 30,000 of one jack's frames. It is a tap device
// that ends with this process; [Open] then patches the jack to nowhere if it
// was being held.
type Hold struct {
	jack *Jack

	mu       sync.Mutex
	tap      int // -1 once closed
	injector *injector
}

// HoldStats is what became of the frames that a jack sent during a hold.
type HoldStats struct {
	Held    int // queued, and then released
	Dropped int // lost, as a rule because the queue was full
}

// NewHold prepares a queue for the jack, which can have one at a time. Frames
// flow as before until [Hold.Start].
func (j *Jack) NewHold() (*Hold, error) {
	h := &Hold{jack: j}
	err := j.administer(func() error {
		if atomic.LoadUint32(&j.slot().Tap) != 0 {
			return errors.New("it has one already")
		}
		fd, index, err := openTap("vroom hold " + j.label)
		if err != nil {
			return err
		}
		if h.injector, err = newInjector(j.panel.mill, releaseBuffer); err != nil {
			unix.Close(fd)
			return err
		}
		h.tap = fd
		atomic.StoreUint32(&j.slot().Tap, uint32(index))
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("cannot make a hold queue for jack %s: %w", j.label, err)
	}
	return h, nil
}

func openTap(alias string) (fd, ifindex int, err error) {
	tap, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return 0, 0, fmt.Errorf("open /dev/net/tun: %w", err)
	}
	defer func() {
		if err != nil {
			unix.Close(tap)
		}
	}()
	req, err := unix.NewIfreq("vroom-hold%d")
	if err != nil {
		return 0, 0, err
	}
	req.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
	if err := unix.IoctlIfreq(tap, unix.TUNSETIFF, req); err != nil {
		return 0, 0, fmt.Errorf("make a tap device: %w", err)
	}
	link, err := netlink.LinkByName(req.Name())
	if err != nil {
		return 0, 0, err
	}
	// Several CPUs may each find room for the last frame.
	if err := netlink.LinkSetTxQLen(link, holdLimit+1024); err != nil {
		return 0, 0, fmt.Errorf("set the length of the tap's queue: %w", err)
	}
	// The host's default qdisc may reorder flows.
	err = netlink.QdiscReplace(&netlink.GenericQdisc{
		QdiscType:  "noqueue",
		QdiscAttrs: netlink.QdiscAttrs{LinkIndex: link.Attrs().Index, Parent: netlink.HANDLE_ROOT},
	})
	if err != nil {
		return 0, 0, err
	}
	return tap, link.Attrs().Index, bringUpSilent(link, alias)
}

// Start queues the jack's frames from now on. It takes no system call.
func (h *Hold) Start() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	err := h.locked(func(s *bpfSlot) error {
		if !s.holding() {
			atomic.StoreUint64(&s.Released, 0)
			atomic.StoreUint64(&s.Overflow, 0)
			atomic.StoreUint64(&s.Hold, holdOpen)
		}
		return nil
	})
	if err != nil {
		return fmt.Errorf("cannot hold the frames of jack %s: %w", h.jack.label, err)
	}
	return nil
}

// Release patches the jack to o, and sends the queued frames there ahead of
// any new ones. With no hold in progress it only patches. The hold can be
// started again.
func (h *Hold) Release(o Output) (HoldStats, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	var (
		stats   HoldStats
		holding bool
	)
	err := h.locked(func(s *bpfSlot) error {
		holding = s.holding()
		return h.jack.patch(o)
	})
	if err == nil && holding {
		err = h.empty(&stats)
	}
	if err != nil {
		return stats, fmt.Errorf("cannot release the frames of jack %s to %v: %w", h.jack.label, o, err)
	}
	return stats, nil
}

// empty sends frames on until it has caught up with the jack.
func (h *Hold) empty(stats *HoldStats) error {
	var (
		frame         = make([]byte, maxMTU+minFrame)
		taken, queued uint64
		closed, stuck bool
		sendErr       error
	)
	for {
		err := h.locked(func(s *bpfSlot) error {
			if closed {
				return nil
			}
			atomic.StoreUint64(&s.Released, taken)
			// A jack that sends faster than this loop would never let it end.
			// The queue is then closed all the same, at some cost in order.
			if taken > 2*uint64(holdLimit) || stuck {
				queued, closed = atomic.SwapUint64(&s.Hold, 0)&^holdOpen, true
			} else if atomic.CompareAndSwapUint64(&s.Hold, holdOpen|taken, 0) {
				queued, closed = taken, true
			}
			if closed {
				stats.Dropped += int(atomic.LoadUint64(&s.Overflow))
			}
			return nil
		})
		if err != nil {
			return err
		}
		if closed && (taken >= queued || stuck) {
			stats.Dropped += int(queued - min(taken, queued))
			return sendErr
		}

		n, err := h.read(frame)
		if err != nil {
			return err
		}
		if stuck = n == 0; stuck {
			continue
		}
		taken++
		// After one wait for an output that takes nothing, wait no more.
		if sendErr == nil {
			sendErr = h.injector.send(newMark(bpfOpOP_OUTPUT, h.jack.id), frame[:n])
		}
		if sendErr == nil {
			stats.Held++
		} else {
			stats.Dropped++
		}
	}
}

// read returns 0 if the frame that is due does not come.
func (h *Hold) read(frame []byte) (int, error) {
	for {
		n, err := unix.Read(h.tap, frame)
		if !errors.Is(err, unix.EAGAIN) {
			return n, err
		}
		n, err = unix.Poll([]unix.PollFd{{Fd: int32(h.tap), Events: unix.POLLIN}}, stragglerTimeoutMillis)
		if n <= 0 && !errors.Is(err, unix.EINTR) {
			return 0, err
		}
	}
}

// Close removes the queue, which takes the kernel tens of milliseconds. If the
// jack is being held, its frames are dropped and it is patched to nowhere.
func (h *Hold) Close() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.tap < 0 {
		return nil
	}
	_ = h.locked(func(*bpfSlot) error { // the jack may have gone first
		h.jack.abandonHold()
		return nil
	})
	err := errors.Join(unix.Close(h.tap), h.injector.close())
	h.tap = -1
	return err
}

func (h *Hold) locked(f func(*bpfSlot) error) error {
	if h.tap < 0 {
		return fs.ErrClosed
	}
	return h.jack.locked(func() error { return f(h.jack.slot()) })
}

// abandonHold does not go back to the old output: after a checkpoint, the
// kernel there would answer the router's TCP peers with resets.
func (j *Jack) abandonHold() {
	s := j.slot()
	if s.holding() {
		j.setOutput(Nowhere())
	}
	atomic.StoreUint64(&s.Hold, 0)
	atomic.StoreUint32(&s.Tap, 0)
}

func (s *bpfSlot) holding() bool { return atomic.LoadUint64(&s.Hold)&holdOpen != 0 }
