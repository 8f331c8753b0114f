package standin

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strconv"
	"time"

	"golang.org/x/sys/unix"
)

// So that a flood on one port cannot make a hello late.
const framesPerTurn = 64

// server is the stand-in's process: one loop over the agent's requests, the
// ports and the clock.
type server struct {
	table   *table
	fds     []unix.PollFd // the agent's socket, and then one for each port
	buffer  []byte
	failure error // the first send to fail since the last stop
}

func serve() error {
	_ = os.WriteFile("/proc/self/comm", []byte(processName), 0) // ps would call it "exe"
	// Where the kernel shares the CPU among sessions first, theirs is the nice
	// value that counts. Elsewhere there is no such file.
	_ = os.WriteFile("/proc/self/autogroup", []byte(strconv.Itoa(processNice)), 0)
	control := os.NewFile(controlFD, "agent")
	requests := bufio.NewReader(control)
	s := &server{
		table:  &table{},
		fds:    []unix.PollFd{{Fd: controlFD, Events: unix.POLLIN}},
		buffer: make([]byte, maxFrame),
	}
	for {
		next := s.table.tick(time.Now(), s.send)
		if orphaned := s.fds[0].Fd < 0; orphaned && !s.table.active(time.Now()) {
			return nil
		}
		timeout := unix.NsecToTimespec(max(time.Until(next), 0).Nanoseconds())
		if _, err := unix.Ppoll(s.fds, &timeout, nil); errors.Is(err, unix.EINTR) {
			continue
		} else if err != nil {
			return err
		}
		// Frames first, so that an answer takes in all that came before its request.
		for i, fd := range s.fds[1:] {
			if fd.Revents != 0 {
				s.receive(s.table.ports[i])
			}
		}
		if s.fds[0].Revents != 0 {
			var req request
			if readLine(requests, &req) != nil || json.NewEncoder(control).Encode(s.respond(req)) != nil {
				// Nobody is left to say when the router is back.
				s.fds[0].Fd, s.table.thawed = -1, true
			}
		}
	}
}

func (s *server) respond(req request) response {
	var (
		r   response
		err error
	)
	switch now := time.Now(); req.Op {
	case opListen:
		err = s.listen(req.Ports)
	case opSetAddresses:
		err = s.table.setAddresses(req.Ports[0])
	case opTimers:
		r.Timers = s.table.timers(now)
	case opStart:
		s.table.start(now, now.Add(req.Deadline-monotonic()))
	case opThaw:
		s.table.thawed = true
		r.Needed = s.table.needed(now)
	case opStop:
		r.Stats = s.table.stop(now)
		err, s.failure = s.failure, nil
	case opExport:
		r.State, err = s.table.save(now)
	case opImport:
		err = s.table.restore(now, req.State)
	}
	if err != nil {
		r.Error = err.Error()
	}
	return r
}

func (s *server) listen(ports []Port) error {
	t, err := newTable(ports)
	if err != nil {
		return err
	}
	s.table = t
	for _, p := range t.ports {
		if p.socket, err = openSocket(p.Index); err != nil {
			return fmt.Errorf("listen on %s: %w", p.Name, err)
		}
		s.fds = append(s.fds, unix.PollFd{Fd: int32(p.socket), Events: unix.POLLIN})
	}
	return nil
}

func (s *server) receive(p *port) {
	for range framesPerTurn {
		// An error is an empty socket, or news that the link went down.
		n, from, err := unix.Recvfrom(p.socket, s.buffer, 0)
		if err != nil {
			return
		}
		link, ok := from.(*unix.SockaddrLinklayer)
		s.table.observe(time.Now(), p, ok && link.Pkttype == unix.PACKET_OUTGOING, s.buffer[:n], s.send)
	}
}

func (s *server) send(p *port, frame []byte) {
	// A port that is down has no neighbour to keep.
	if _, err := unix.Write(p.socket, frame); err != nil && !errors.Is(err, unix.ENETDOWN) {
		s.failure = cmp.Or(s.failure, fmt.Errorf("the stand-in could not send on %s: %w", p.Name, err))
	}
}
