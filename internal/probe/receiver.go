package probe

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// The receiver polls: being woken for each packet would cost more than
	// forwarding it. The kernel stamps arrivals, so delays do not suffer.
	pollInterval = 5 * time.Millisecond
	// A probe that has not come this long after the last was sent is lost.
	lossTimeout = time.Second
	// A duplicate of the last probes has this long to show.
	duplicateTimeout = 20 * time.Millisecond
)

type stamp struct {
	unix.Cmsghdr
	at unix.Timespec
}

type receiver struct {
	fd      int
	addr    netip.AddrPort
	payload int
	batch   *batch
	stamps  [batchSize]stamp
	arrived atomic.Uint64
	// hurry is set by those who do not care about probes in flight.
	hurry atomic.Bool
	// Valid once run has returned.
	tally tally
}

func newReceiver(at Endpoint, payload int, limit uint64) (*receiver, error) {
	fd, addr, err := at.bindUDP()
	if err != nil {
		return nil, err
	}
	if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1); err != nil {
		unix.Close(fd)
		return nil, fmt.Errorf("ask for timestamps: %w", err)
	}
	r := &receiver{fd: fd, addr: addr, payload: payload, batch: newBatch(headerSize), tally: tally{limit: limit}}
	for i := range batchSize {
		r.batch.messages[i].Control = (*byte)(unsafe.Pointer(&r.stamps[i]))
		r.batch.messages[i].SetControllen(int(unsafe.Sizeof(stamp{})))
	}
	return r, nil
}

// run receives until total has said how many were sent and they have had time.
func (r *receiver) run(total <-chan uint64) error {
	tick := time.NewTicker(pollInterval)
	defer tick.Stop()
	var sent uint64
	var ended time.Time
	for {
		select {
		case sent = <-total:
			ended = time.Now()
		case <-tick.C:
		}
		waited := time.Since(ended)
		if err := r.drain(); err != nil {
			return fmt.Errorf("receive probes at %s: %w", r.addr, err)
		}
		complete := r.tally.unique >= sent && waited > duplicateTimeout
		if !ended.IsZero() && (complete || waited > lossTimeout || r.hurry.Load()) {
			return nil
		}
	}
}

func (r *receiver) drain() error {
	defer func() { r.arrived.Store(r.tally.unique) }()
	for {
		n, err := r.batch.call(unix.SYS_RECVMMSG, r.fd, batchSize, unix.MSG_TRUNC)
		if errors.Is(err, unix.EAGAIN) {
			return nil
		} else if err != nil {
			return err
		}
		for i, data := range r.batch.data[:n] {
			if int(r.batch.messages[i].length) != r.payload {
				r.tally.damaged++
				continue
			}
			r.tally.add(binary.BigEndian.Uint64(data), int64(binary.BigEndian.Uint64(data[8:])), r.stamps[i].at.Nano())
		}
	}
}

func socketDrops(fd int) (uint64, error) {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_SOCKET, unix.SO_MEMINFO,
		uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
	if errno != 0 {
		return 0, fmt.Errorf("read the socket's drops: %w", errno)
	}
	return uint64(info[unix.SK_MEMINFO_DROPS]), nil
}
