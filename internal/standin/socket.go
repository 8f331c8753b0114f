package standin

import (
	"encoding/binary"
	"errors"

	"golang.org/x/sys/unix"
)

const socketBuffer = 2 << 20

func openSocket(ifindex int) (int, error) {
	filter, err := assemble(filterProgram)
	if err != nil {
		return -1, err
	}
	// With no protocol it hears nothing until it has its filter and is bound.
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return -1, err
	}
	everything := binary.NativeEndian.Uint16(be.AppendUint16(nil, unix.ETH_P_ALL))
	err = errors.Join(
		unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, socketBuffer),
		unix.Bind(fd, &unix.SockaddrLinklayer{Ifindex: ifindex, Protocol: everything}),
	)
	if err != nil {
		unix.Close(fd)
		return -1, err
	}
	return fd, nil
}
