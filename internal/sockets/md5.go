package sockets

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/rtnl"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// From linux/inet_diag.h.
const (
	diagRequestSize = 56
	diagMessageSize = 72
	diagInodeOffset = 68
	diagMD5         = 18
	diagKeySize     = 100
)

// md5Keys returns the TCP MD5 keys in the calling thread's namespace, by socket
// inode. No getsockopt gives them.
func md5Keys() (map[uint64][]*pb.Md5Key, error) {
	diag, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.NETLINK_SOCK_DIAG)
	if err != nil {
		return nil, err
	}
	defer unix.Close(diag)
	keys := map[uint64][]*pb.Md5Key{}
	for _, family := range []byte{unix.AF_INET, unix.AF_INET6} {
		request := make([]byte, unix.NLMSG_HDRLEN+diagRequestSize)
		binary.NativeEndian.PutUint32(request, uint32(len(request)))
		binary.NativeEndian.PutUint16(request[4:], unix.SOCK_DIAG_BY_FAMILY)
		binary.NativeEndian.PutUint16(request[6:], unix.NLM_F_REQUEST|unix.NLM_F_DUMP)
		const allStates, extensionInfo = 0xfff, 1 << 1
		copy(request[unix.NLMSG_HDRLEN:], []byte{family, unix.IPPROTO_TCP, extensionInfo})
		binary.NativeEndian.PutUint32(request[unix.NLMSG_HDRLEN+4:], allStates)
		if _, err := unix.Write(diag, request); err != nil {
			return nil, err
		}
		if err := readKeys(diag, keys); err != nil {
			return nil, err
		}
	}
	return keys, nil
}

func readKeys(diag int, keys map[uint64][]*pb.Md5Key) error {
	for {
		buffer := make([]byte, 64<<10) // the keys point into it
		n, err := unix.Read(diag, buffer)
		if err != nil {
			return err
		}
		if done, err := parseDump(buffer[:n], keys); done || err != nil {
			return err
		}
	}
}

var errBadDump = errors.New("the kernel's list of TCP sockets is malformed")

// parseDump takes the keys from one datagram, and reports whether it is the last.
func parseDump(datagram []byte, keys map[uint64][]*pb.Md5Key) (done bool, err error) {
	err = rtnl.Split(datagram, func(m rtnl.Message) error {
		if m.Type == unix.NLMSG_DONE || m.Type == unix.NLMSG_ERROR {
			done = true
			if code := int32(rtnl.Value(m.Body[:min(4, len(m.Body))]).Uint32()); code < 0 {
				return unix.Errno(-code)
			}
			return nil
		}
		if len(m.Body) < diagMessageSize {
			return errBadDump
		}
		found, err := parseKeys(rtnl.Find(m.Body[diagMessageSize:], diagMD5))
		if len(found) > 0 {
			keys[uint64(binary.NativeEndian.Uint32(m.Body[diagInodeOffset:]))] = found
		}
		return err
	})
	return done, err
}

// parseKeys reads an array of struct tcp_diag_md5sig.
func parseKeys(data []byte) (keys []*pb.Md5Key, err error) {
	for entry := range slices.Chunk(data, diagKeySize) {
		if len(entry) < diagKeySize {
			return nil, errBadDump
		}
		address, length := entry[4:20], binary.NativeEndian.Uint16(entry[2:])
		if length > unix.TCP_MD5SIG_MAXKEYLEN {
			return nil, errBadDump
		}
		if entry[0] == unix.AF_INET {
			address = address[:4]
		}
		keys = append(keys, &pb.Md5Key{Address: address, PrefixLength: uint32(entry[1]), Key: entry[20 : 20+length]})
	}
	return keys, nil
}

func (s *socket) installKeys(keys []*pb.Md5Key) error {
	for _, key := range keys {
		signature := unix.TCPMD5Sig{
			Flags: unix.TCP_MD5SIG_FLAG_PREFIX, Prefixlen: uint8(key.GetPrefixLength()), Keylen: uint16(len(key.GetKey())),
		}
		copy(signature.Key[:], key.GetKey())
		signature.Addr.Family = uint16(s.family)
		address := key.GetAddress()
		switch { // Data follows the family: a port, then the address or a flow label
		case s.family == unix.AF_INET:
			copy(signature.Addr.Data[2:], address)
		case len(address) == 4:
			copy(signature.Addr.Data[6+10:], append([]byte{0xff, 0xff}, address...))
		default:
			copy(signature.Addr.Data[6:], address)
		}
		if err := unix.SetsockoptTCPMD5Sig(s.fd, unix.IPPROTO_TCP, unix.TCP_MD5SIG_EXT, &signature); err != nil {
			return fmt.Errorf("install a TCP MD5 key: %w", err)
		}
	}
	if len(keys) == 0 || s.listens() {
		return nil
	}
	return s.stopOffload()
}

// stopOffload makes a connection that got its key late stop building oversized
// segments, which would carry one signature for several packets. The kernel
// decides that when it looks up the route, so we make it forget the route, by
// changing the mark, and send a window probe, by leaving repair mode.
func (s *socket) stopOffload() error {
	mark, err := unix.GetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_MARK)
	return errors.Join(err,
		unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_MARK, mark^1),
		unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_MARK, mark),
		unix.SetsockoptInt(s.fd, unix.SOL_TCP, unix.TCP_REPAIR, unix.TCP_REPAIR_ON),
		unix.SetsockoptInt(s.fd, unix.SOL_TCP, unix.TCP_REPAIR, unix.TCP_REPAIR_OFF))
}
