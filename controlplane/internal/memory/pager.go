package memory

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"slices"

	"golang.org/x/sys/unix"
)

// PagerSocket is where CRIU, restoring lazily, looks for the pager.
const PagerSocket = "lazy-pages.socket"

// restoreFinished is CRIU's last word on that socket. Before it come the pid
// and the userfaultfd of each process.
const restoreFinished = 0x52535446

// ProbePager returns nil if this kernel can run Page.
func ProbePager() error {
	const nonCooperative = 1<<1 | 1<<2 | 1<<3 | 1<<6 // the events fork, remap, remove and unmap
	u, err := newUffd(nonCooperative)
	if err != nil {
		return fmt.Errorf("the kernel has no userfaultfd: %w", err)
	}
	u.close()
	return nil
}

// pager serves the restored processes' memory from a Store.
type pager struct {
	dir *os.Root
	// A descriptor is -1 once it has done its job.
	listener, criu, gate int
	restored             bool
	spaces               []*space
	buffer               []byte
}

// Page serves faults from the store in dir to the processes that CRIU announces
// on listener. Once gate reads end of file, it also fills in every other page,
// and returns when the processes need nothing more.
//
// A process whose pager ends early reads zeros where its memory was, so Page
// runs in a process of its own, which a crash of the agent does not end.
func Page(dir *os.Root, listener, gate int) error {
	p := &pager{dir: dir, listener: listener, criu: -1, gate: gate, buffer: make([]byte, fillStep)}
	for {
		filling := p.gate < 0 && p.restored
		if filling {
			p.drop(func(s *space) bool { return len(s.owed) == 0 })
		}
		if p.gate < 0 && p.criu < 0 && len(p.spaces) == 0 {
			return nil
		}
		if err := p.serve(filling); err != nil {
			return err
		}
		if filling && len(p.spaces) > 0 && len(p.spaces[0].owed) > 0 {
			if err := p.settle(p.spaces[0], p.spaces[0].fill(p.buffer)); err != nil {
				return err
			}
		}
	}
}

// serve handles what is pending, and waits for something unless told to hurry.
func (p *pager) serve(hurry bool) error {
	spaces := slices.Clone(p.spaces)
	fds := []unix.PollFd{{Fd: int32(p.listener)}, {Fd: int32(p.criu)}, {Fd: int32(p.gate)}}
	for _, s := range spaces {
		fds = append(fds, unix.PollFd{Fd: int32(s.uffd)})
	}
	for i := range fds {
		fds[i].Events = unix.POLLIN
	}
	timeout := -1
	if hurry {
		timeout = 0
	}
	if _, err := unix.Poll(fds, timeout); err != nil && !errors.Is(err, unix.EINTR) {
		return err
	}
	for i, fd := range fds {
		var err error
		switch {
		case fd.Revents == 0:
		case i == 0:
			p.criu, _, err = unix.Accept4(p.listener, unix.SOCK_CLOEXEC)
			p.listener = -1
		case i == 1:
			err = p.hearCRIU()
		case i == 2:
			p.gate = -1
		default:
			err = p.settle(spaces[i-3], p.handle(spaces[i-3]))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (p *pager) hearCRIU() error {
	var word [4]byte
	n, _, err := unix.Recvfrom(p.criu, word[:], unix.MSG_WAITALL)
	if err != nil {
		return err
	}
	pid := int32(binary.NativeEndian.Uint32(word[:]))
	switch {
	case n < len(word): // the restore has failed, and CRIU has killed the processes
		p.criu = -1
		p.drop(func(*space) bool { return true })
	case pid == restoreFinished:
		p.criu, p.restored = -1, true
		// The small daemons, BFD's among them, are whole within milliseconds.
		slices.SortFunc(p.spaces, func(a, b *space) int { return cmp.Compare(a.bytesOwed(), b.bytesOwed()) })
	case pid > 0: // a zombie's is negative, and it has no memory
		return p.admit(uint32(pid))
	}
	return nil
}

func (p *pager) admit(pid uint32) error {
	control := make([]byte, unix.CmsgSpace(4))
	_, n, _, _, err := unix.Recvmsg(p.criu, make([]byte, 1), control, unix.MSG_CMSG_CLOEXEC)
	if err != nil {
		return err
	}
	messages, err := unix.ParseSocketControlMessage(control[:n])
	if err != nil || len(messages) != 1 {
		return fmt.Errorf("CRIU sent no userfaultfd for pid %d", pid)
	}
	fds, err := unix.ParseUnixRights(&messages[0])
	if err != nil {
		return err
	}
	ranges, err := loadMap(p.dir, pid)
	if err != nil {
		return err
	}
	file, err := p.dir.OpenFile(pagesName(pid), os.O_RDWR, 0)
	if err != nil {
		return err
	}
	s := &space{uffd: uffd(fds[0]), store: &sharedStore{File: file, users: 1}}
	for _, r := range ranges {
		s.owed = append(s.owed, extent{r, r.Start})
	}
	p.spaces = append(p.spaces, s)
	return nil
}

// handle deals with all the events that a space has pending.
func (p *pager) handle(s *space) error {
	for {
		message, err := s.uffd.read()
		if errors.Is(err, unix.EAGAIN) {
			return nil
		}
		if err != nil {
			return err
		}
		switch args := message.args; message.event {
		case uffdEventPagefault:
			if err := s.fault(args[1], p.buffer); err != nil {
				return err
			}
		case uffdEventFork:
			p.spaces = append(p.spaces, s.fork(uffd(uint32(args[0]))))
		case uffdEventRemap:
			s.move(args[0], args[1], args[2])
		case uffdEventRemove, uffdEventUnmap:
			s.take(Range{args[0], args[1]})
		}
	}
}

// settle passes err on, unless it means that the space's process has ended or
// called exec.
func (p *pager) settle(s *space, err error) error {
	if !errors.Is(err, unix.ESRCH) {
		return err
	}
	p.drop(func(other *space) bool { return other == s })
	return nil
}

func (p *pager) drop(done func(*space) bool) {
	p.spaces = slices.DeleteFunc(p.spaces, func(s *space) bool {
		if !done(s) {
			return false
		}
		s.close()
		return true
	})
}

func (s *space) bytesOwed() (n uint64) {
	for _, e := range s.owed {
		n += e.End - e.Start
	}
	return n
}
