package tunnel

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

// injector puts frames of the agent's own into the mill.
type injector struct {
	mill int

	mu sync.RWMutex
	fd int // -1 once closed
}

// newInjector must run in the panel's namespace. A send waits while buffer
// bytes are still on their way out of the host, for a second at most.
func newInjector(mill, buffer int) (*injector, error) {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("open a packet socket: %w", err)
	}
	err = errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, buffer),
		unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_SNDTIMEO, &unix.Timeval{Sec: 1}),
	)
	if err != nil {
		unix.Close(fd)
		return nil, fmt.Errorf("set up a packet socket: %w", err)
	}
	return &injector{mill: mill, fd: fd}, nil
}

func (in *injector) send(m mark, frame []byte) error {
	control := make([]byte, unix.CmsgSpace(4))
	header := (*unix.Cmsghdr)(unsafe.Pointer(&control[0]))
	header.Level, header.Type = unix.SOL_SOCKET, unix.SO_MARK
	header.SetLen(unix.CmsgLen(4))
	binary.NativeEndian.PutUint32(control[unix.CmsgLen(0):], uint32(m))

	in.mu.RLock()
	defer in.mu.RUnlock()
	if in.fd < 0 {
		return fs.ErrClosed
	}
	for {
		err := unix.Sendmsg(in.fd, frame, control, &unix.SockaddrLinklayer{Ifindex: in.mill}, 0)
		if !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

func (in *injector) close() error {
	in.mu.Lock()
	defer in.mu.Unlock()
	fd := in.fd
	in.fd = -1
	return unix.Close(fd)
}
