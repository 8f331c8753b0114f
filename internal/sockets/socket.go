// Package sockets saves and puts back the socket state that CRIU loses, and
// names the sockets that cannot be moved at all.
package sockets

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/proc"
)

// socket is our own descriptor for a socket of the container.
type socket struct {
	fd    int
	owner *proc.Process
	// ownerFD is the owner's descriptor for it.
	ownerFD                int
	family, kind, protocol int
	inode                  uint64
}

func take(owner *proc.Process, ownerFD int) (*socket, error) {
	fd, err := owner.Take(ownerFD)
	if err != nil {
		return nil, err
	}
	s := &socket{fd: fd, owner: owner, ownerFD: ownerFD}
	var errs [4]error
	s.family, errs[0] = unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DOMAIN)
	s.kind, errs[1] = unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TYPE)
	s.protocol, errs[2] = unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PROTOCOL)
	var stat unix.Stat_t
	errs[3] = unix.Fstat(fd, &stat)
	s.inode = stat.Ino
	if err := errors.Join(errs[:]...); err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

func (s *socket) close() { _ = unix.Close(s.fd) }

func (s *socket) String() string { return fmt.Sprintf("socket %d of %s", s.ownerFD, s.owner) }

func (s *socket) isIP() bool { return s.family == unix.AF_INET || s.family == unix.AF_INET6 }

func (s *socket) isTCP() bool { return s.isIP() && s.kind == unix.SOCK_STREAM }

// get reads an option into value, which may hold a request, and returns the
// part that the kernel filled.
func (s *socket) get(level, name int, value []byte) ([]byte, error) {
	size := uint32(len(value))
	_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(s.fd), uintptr(level), uintptr(name),
		uintptr(unsafe.Pointer(&value[0])), uintptr(unsafe.Pointer(&size)), 0)
	if errno != 0 {
		return nil, errno
	}
	return value[:min(int(size), len(value))], nil
}

func (s *socket) set(level, name int, value []byte) error {
	return unix.SetsockoptString(s.fd, level, name, string(value))
}

// Set is all the sockets of a container but its unix ones, which CRIU carries
// whole. It keeps them open, so close it before the container is to end.
type Set []*socket

// Collect takes each socket in the tree once.
func Collect(tree proc.Tree) (Set, error) {
	var set Set
	seen := map[string]bool{}
	for _, p := range tree {
		files, err := p.Files()
		if err != nil && !proc.Gone(err) {
			set.Close()
			return nil, err
		}
		for _, fd := range slices.Sorted(maps.Keys(files)) {
			if !strings.HasPrefix(files[fd], "socket:") || seen[files[fd]] {
				continue
			}
			seen[files[fd]] = true
			s, err := take(p, fd)
			switch {
			case proc.Gone(err) || errors.Is(err, unix.EBADF) || errors.Is(err, unix.ENOTSOCK): // closed just now
			case err != nil:
				set.Close()
				return nil, fmt.Errorf("take socket %d of %s: %w", fd, p, err)
			case s.family == unix.AF_UNIX:
				s.close()
			default:
				set = append(set, s)
			}
		}
	}
	return set, nil
}

// Close lets go of the sockets.
func (set Set) Close() {
	for _, s := range set {
		s.close()
	}
}
