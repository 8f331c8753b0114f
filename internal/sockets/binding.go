package sockets

import (
	"unsafe"

	"golang.org/x/sys/unix"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// binding returns nil unless this is an IP socket that is bound to an interface.
func (s *socket) binding() *pb.Binding {
	if !s.isIP() {
		return nil
	}
	index, err := unix.GetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX)
	if err != nil || index == 0 {
		return nil
	}
	local, size := make([]byte, unix.SizeofSockaddrInet6), uint32(unix.SizeofSockaddrInet6)
	if _, _, errno := unix.Syscall(unix.SYS_GETSOCKNAME, uintptr(s.fd), uintptr(unsafe.Pointer(&local[0])), uintptr(unsafe.Pointer(&size))); errno != 0 {
		return nil
	}
	// Unlike getpeername, this answers for a connection that is being opened. It
	// fails if there is no peer.
	remote, _ := s.get(unix.SOL_SOCKET, unix.SO_PEERNAME, make([]byte, size))
	return &pb.Binding{Interface: uint32(index), Local: local[:size], Remote: remote}
}
