package memory

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// The parts of linux/userfaultfd.h that x/sys/unix lacks.
const (
	uffdUserModeOnly = 1
	uffdAPI          = 0xaa

	uffdFeatureWPUnpopulated = 1 << 13
	uffdFeatureWPAsync       = 1 << 15
	uffdRegisterModeWP       = 1 << 1

	uffdioAPI      = 0xc018aa3f
	uffdioRegister = 0xc020aa00
	uffdioWake     = 0x8010aa02
	uffdioCopy     = 0xc028aa03
	uffdioZeropage = 0xc020aa04

	uffdEventPagefault = 0x12
	uffdEventFork      = 0x13
	uffdEventRemap     = 0x14
	uffdEventRemove    = 0x15
	uffdEventUnmap     = 0x16
)

// uffd is a userfaultfd. It acts on the address space that created it,
// whichever process holds it.
type uffd int

// uffdMessage is struct uffd_msg. What its arguments mean depends on the event.
type uffdMessage struct {
	event uint8
	_     [7]byte
	args  [3]uint64
}

func ioctl[T comparable](fd int, request uintptr, argument *T) (int, error) {
	n, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), request, uintptr(unsafe.Pointer(argument)))
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}

func (u uffd) enable(features uint64) error {
	_, err := ioctl(int(u), uffdioAPI, &struct{ api, features, ioctls uint64 }{api: uffdAPI, features: features})
	return err
}

func (u uffd) register(r Range, mode uint64) error {
	_, err := ioctl(int(u), uffdioRegister, &struct{ start, length, mode, ioctls uint64 }{r.Start, r.End - r.Start, mode, 0})
	return err
}

// copy fills missing pages and returns how many bytes it filled.
func (u uffd) copy(address uint64, data []byte) (uint64, error) {
	request := struct {
		dst          uint64
		src          *byte
		length, mode uint64
		copied       int64
	}{dst: address, src: &data[0], length: uint64(len(data))}
	_, err := ioctl(int(u), uffdioCopy, &request)
	return uint64(max(request.copied, 0)), err
}

func (u uffd) zero(address uint64) error {
	_, err := ioctl(int(u), uffdioZeropage, &struct{ start, length, mode, zeroed uint64 }{start: address, length: pageSize})
	return err
}

func (u uffd) wake(address uint64) error {
	_, err := ioctl(int(u), uffdioWake, &struct{ start, length uint64 }{address, pageSize})
	return err
}

func (u uffd) read() (uffdMessage, error) {
	var message uffdMessage
	_, err := unix.Read(int(u), unsafe.Slice((*byte)(unsafe.Pointer(&message)), unsafe.Sizeof(message)))
	return message, err
}

func (u uffd) close() { _ = unix.Close(int(u)) }

func newUffd(features uint64) (uffd, error) {
	fd, _, errno := unix.Syscall(unix.SYS_USERFAULTFD, unix.O_CLOEXEC|uffdUserModeOnly, 0, 0)
	if errno != 0 {
		return -1, errno
	}
	u := uffd(fd)
	if err := u.enable(features); err != nil {
		u.close()
		return -1, err
	}
	return u, nil
}
