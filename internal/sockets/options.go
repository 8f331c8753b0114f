package sockets

import (
	"bytes"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// option is one that reads back in the form in which it is set.
type option struct {
	level, name int
	label       string
	// size is that of its value, if that is not an int.
	size int
}

// The tables err on the side of listing what CRIU does carry: putting back is
// a comparison first, and what CRIU carries differs between its versions.
var (
	socketOptions = []option{
		{unix.SOL_SOCKET, unix.SO_REUSEADDR, "SO_REUSEADDR", 0},
		{unix.SOL_SOCKET, unix.SO_BROADCAST, "SO_BROADCAST", 0},
		{unix.SOL_SOCKET, unix.SO_TIMESTAMP, "SO_TIMESTAMP", 0},
		{unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, "SO_TIMESTAMPNS", 0},
		{unix.SOL_SOCKET, unix.SO_RXQ_OVFL, "SO_RXQ_OVFL", 0},
		{unix.SOL_SOCKET, unix.SO_PRIORITY, "SO_PRIORITY", 0},
		{unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, "SO_BINDTOIFINDEX", 0},
	}
	ipv4Options = []option{
		{unix.SOL_IP, unix.IP_TOS, "IP_TOS", 0},
		{unix.SOL_IP, unix.IP_TTL, "IP_TTL", 0},
		{unix.SOL_IP, unix.IP_MINTTL, "IP_MINTTL", 0},
		{unix.SOL_IP, unix.IP_OPTIONS, "IP_OPTIONS", 40},
		{unix.SOL_IP, unix.IP_HDRINCL, "IP_HDRINCL", 0},
		{unix.SOL_IP, unix.IP_PKTINFO, "IP_PKTINFO", 0},
		{unix.SOL_IP, unix.IP_RECVTTL, "IP_RECVTTL", 0},
		{unix.SOL_IP, unix.IP_RECVTOS, "IP_RECVTOS", 0},
		{unix.SOL_IP, unix.IP_RECVOPTS, "IP_RECVOPTS", 0},
		{unix.SOL_IP, unix.IP_RECVERR, "IP_RECVERR", 0},
		{unix.SOL_IP, unix.IP_RECVORIGDSTADDR, "IP_RECVORIGDSTADDR", 0},
		{unix.SOL_IP, unix.IP_MTU_DISCOVER, "IP_MTU_DISCOVER", 0},
		{unix.SOL_IP, unix.IP_FREEBIND, "IP_FREEBIND", 0},
		{unix.SOL_IP, unix.IP_TRANSPARENT, "IP_TRANSPARENT", 0},
		{unix.SOL_IP, unix.IP_UNICAST_IF, "IP_UNICAST_IF", 0},
	}
	ipv4MulticastOptions = []option{
		{unix.SOL_IP, unix.IP_MULTICAST_IF, "IP_MULTICAST_IF", 0},
		{unix.SOL_IP, unix.IP_MULTICAST_TTL, "IP_MULTICAST_TTL", 0},
		{unix.SOL_IP, unix.IP_MULTICAST_LOOP, "IP_MULTICAST_LOOP", 0},
		{unix.SOL_IP, unix.IP_MULTICAST_ALL, "IP_MULTICAST_ALL", 0},
	}
	ipv6Options = []option{
		{unix.SOL_IPV6, unix.IPV6_TCLASS, "IPV6_TCLASS", 0},
		{unix.SOL_IPV6, unix.IPV6_UNICAST_HOPS, "IPV6_UNICAST_HOPS", 0},
		{unix.SOL_IPV6, unix.IPV6_MINHOPCOUNT, "IPV6_MINHOPCOUNT", 0},
		{unix.SOL_IPV6, unix.IPV6_CHECKSUM, "IPV6_CHECKSUM", 0},
		{unix.SOL_IPV6, unix.IPV6_RECVPKTINFO, "IPV6_RECVPKTINFO", 0},
		{unix.SOL_IPV6, unix.IPV6_2292PKTINFO, "IPV6_2292PKTINFO", 0},
		{unix.SOL_IPV6, unix.IPV6_RECVHOPLIMIT, "IPV6_RECVHOPLIMIT", 0},
		{unix.SOL_IPV6, unix.IPV6_RECVHOPOPTS, "IPV6_RECVHOPOPTS", 0},
		{unix.SOL_IPV6, unix.IPV6_RECVTCLASS, "IPV6_RECVTCLASS", 0},
		{unix.SOL_IPV6, unix.IPV6_RECVERR, "IPV6_RECVERR", 0},
		{unix.SOL_IPV6, unix.IPV6_MTU_DISCOVER, "IPV6_MTU_DISCOVER", 0},
		{unix.SOL_IPV6, unix.IPV6_DONTFRAG, "IPV6_DONTFRAG", 0},
		{unix.SOL_IPV6, unix.IPV6_FREEBIND, "IPV6_FREEBIND", 0},
		{unix.SOL_IPV6, unix.IPV6_TRANSPARENT, "IPV6_TRANSPARENT", 0},
		{unix.SOL_IPV6, unix.IPV6_UNICAST_IF, "IPV6_UNICAST_IF", 0},
		{unix.SOL_ICMPV6, unix.ICMPV6_FILTER, "ICMPV6_FILTER", 32},
	}
	ipv6MulticastOptions = []option{
		{unix.SOL_IPV6, unix.IPV6_MULTICAST_IF, "IPV6_MULTICAST_IF", 0},
		{unix.SOL_IPV6, unix.IPV6_MULTICAST_HOPS, "IPV6_MULTICAST_HOPS", 0},
		{unix.SOL_IPV6, unix.IPV6_MULTICAST_LOOP, "IPV6_MULTICAST_LOOP", 0},
		{unix.SOL_IPV6, unix.IPV6_MULTICAST_ALL, "IPV6_MULTICAST_ALL", 0},
	}
	tcpOptions = []option{
		{unix.SOL_TCP, unix.TCP_NODELAY, "TCP_NODELAY", 0},
		{unix.SOL_TCP, unix.TCP_USER_TIMEOUT, "TCP_USER_TIMEOUT", 0},
		{unix.SOL_TCP, unix.TCP_SAVE_SYN, "TCP_SAVE_SYN", 0},
		{unix.SOL_TCP, unix.TCP_NOTSENT_LOWAT, "TCP_NOTSENT_LOWAT", 0},
	}
	netlinkOptions = []option{
		{unix.SOL_NETLINK, unix.NETLINK_PKTINFO, "NETLINK_PKTINFO", 0},
		{unix.SOL_NETLINK, unix.NETLINK_BROADCAST_ERROR, "NETLINK_BROADCAST_ERROR", 0},
		{unix.SOL_NETLINK, unix.NETLINK_NO_ENOBUFS, "NETLINK_NO_ENOBUFS", 0},
		{unix.SOL_NETLINK, unix.NETLINK_LISTEN_ALL_NSID, "NETLINK_LISTEN_ALL_NSID", 0},
		{unix.SOL_NETLINK, unix.NETLINK_CAP_ACK, "NETLINK_CAP_ACK", 0},
		{unix.SOL_NETLINK, unix.NETLINK_EXT_ACK, "NETLINK_EXT_ACK", 0},
		{unix.SOL_NETLINK, unix.NETLINK_GET_STRICT_CHK, "NETLINK_GET_STRICT_CHK", 0},
	}
)

// options lists those that may apply. Setting IP_TOS changes SO_PRIORITY, so
// the socket's own level comes last.
func (s *socket) options() []option {
	var options []option
	if s.isIP() {
		options = append(options, ipv4Options...)
	}
	if s.family == unix.AF_INET6 {
		options = append(options, ipv6Options...)
	}
	switch {
	case s.isTCP():
		// An accepted connection notes its SYN's hop count and interface where
		// the multicast options are read from, and refuses to have them set.
		options = append(options, tcpOptions...)
	case s.family == unix.AF_INET:
		options = append(options, ipv4MulticastOptions...)
	case s.family == unix.AF_INET6:
		options = slices.Concat(options, ipv4MulticastOptions, ipv6MulticastOptions)
	case s.family == unix.AF_NETLINK:
		options = append(options, netlinkOptions...)
	}
	return append(options, socketOptions...)
}

func (s *socket) read(o option) ([]byte, error) {
	return s.get(o.level, o.name, make([]byte, max(o.size, 4)))
}

func (s *socket) saveOptions() []*pb.SocketOption {
	var saved []*pb.SocketOption
	for _, o := range s.options() {
		// An error means that this kind of socket, or this kernel, lacks it.
		if value, err := s.read(o); err == nil {
			saved = append(saved, &pb.SocketOption{Level: int32(o.level), Name: int32(o.name), Value: value})
		}
	}
	return saved
}

// repairOptions sets the options that differ, and checks that they took.
func (s *socket) repairOptions(saved []*pb.SocketOption) error {
	known := map[[2]int32]option{}
	for _, o := range s.options() {
		known[[2]int32{int32(o.level), int32(o.name)}] = o
	}
	for _, want := range saved {
		o, found := known[[2]int32{want.GetLevel(), want.GetName()}]
		if !found {
			return fmt.Errorf("option %d:%d is unknown to this version of vroom", want.GetLevel(), want.GetName())
		}
		have, err := s.read(o)
		if bytes.Equal(have, want.GetValue()) || err != nil && len(bytes.Trim(want.GetValue(), "\x00")) == 0 {
			continue // equal; or off, and this kernel has no way to turn it on
		}
		if err := s.set(o.level, o.name, want.GetValue()); err != nil {
			return fmt.Errorf("set %s: %w", o.label, err)
		}
		if have, _ := s.read(o); !bytes.Equal(have, want.GetValue()) {
			return fmt.Errorf("%s is %x after it was set to %x", o.label, have, want.GetValue())
		}
	}
	return nil
}
