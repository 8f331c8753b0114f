package standin

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"runtime"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// Not a real-time class: Go's runtime sometimes spins while it waits for
	// another thread, which such a thread would keep off the CPU.
	threadNice = -20

	// So that a flood on one port cannot make a hello late.
	framesPerTurn = 64
)

// run is the stand-in's thread.
func (s *StandIn) run(ready chan<- struct{}) {
	defer close(s.done)
	runtime.LockOSThread() // for good, so that the priority ends with it
	if err := unix.Setpriority(unix.PRIO_PROCESS, unix.Gettid(), threadNice); err != nil {
		s.priority = fmt.Errorf("the stand-in ran at normal priority, and may have been late; give the agent CAP_SYS_NICE: %w", err)
	}
	var fds []unix.PollFd
	for _, p := range s.table.ports {
		fds = append(fds, unix.PollFd{Fd: int32(p.socket), Events: unix.POLLIN})
	}
	fds = append(fds, unix.PollFd{Fd: int32(s.wakeFD), Events: unix.POLLIN})
	close(ready)

	buffer := make([]byte, maxFrame)
	for {
		next, ok := s.turn(fds, buffer)
		if !ok {
			return
		}
		timeout := unix.NsecToTimespec(max(time.Until(next), 0).Nanoseconds())
		if _, err := unix.Ppoll(fds, &timeout, nil); err != nil && !errors.Is(err, unix.EINTR) {
			s.mu.Lock()
			s.fail(fmt.Errorf("the stand-in could not wait for frames: %w", err))
			s.mu.Unlock()
			time.Sleep(time.Millisecond)
		}
	}
}

// turn takes in what has come, then sends what is due, and returns when to
// look again.
func (s *StandIn) turn(fds []unix.PollFd, buffer []byte) (next time.Time, ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closing {
		return time.Time{}, false
	}
	for i, fd := range fds {
		switch {
		case fd.Revents == 0:
		case i < len(s.table.ports):
			s.receive(s.table.ports[i], buffer)
		default:
			_, _ = unix.Read(s.wakeFD, buffer) // only to reset it
		}
	}
	return s.table.tick(time.Now(), s.send), true
}

func (s *StandIn) receive(p *port, buffer []byte) {
	for range framesPerTurn {
		// An error is an empty socket, or news that the link went down.
		n, from, err := unix.Recvfrom(p.socket, buffer, 0)
		if err != nil {
			return
		}
		link, ok := from.(*unix.SockaddrLinklayer)
		s.table.observe(time.Now(), p, ok && link.Pkttype == unix.PACKET_OUTGOING, buffer[:n], s.send)
	}
}

func (s *StandIn) send(p *port, frame []byte) {
	// A port that is down has no neighbour to keep.
	if _, err := unix.Write(p.socket, frame); err != nil && !errors.Is(err, unix.ENETDOWN) {
		s.fail(fmt.Errorf("the stand-in could not send on %s: %w", p.Name, err))
	}
}

func (s *StandIn) fail(err error) { s.failure = cmp.Or(s.failure, err) }

// wake needs s.mu held.
func (s *StandIn) wake() {
	if s.wakeFD >= 0 {
		_, _ = unix.Write(s.wakeFD, binary.NativeEndian.AppendUint64(nil, 1)) // fails only if it is awake
	}
}
