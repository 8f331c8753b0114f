package sockets

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/proc"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Sizes of struct group_req, and of struct group_filter without sources.
const groupRequestSize, groupFilterSize = 136, 144

// joinedGroups lists the groups joined in the namespace of p, by anyone.
func joinedGroups(p *proc.Process) ([]*pb.Membership, error) {
	v4, err := os.ReadFile(p.Path("net/igmp"))
	if err != nil {
		return nil, err
	}
	v6, err := os.ReadFile(p.Path("net/igmp6"))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	return parseGroups(string(v4), string(v6)), nil
}

func parseGroups(igmp, igmp6 string) []*pb.Membership {
	var groups []*pb.Membership
	var ifindex uint64
	for line := range strings.Lines(igmp) { // an interface, then its groups, indented
		fields := strings.Fields(line)
		if len(fields) == 0 {
			continue
		}
		if line[0] != '\t' {
			ifindex, _ = strconv.ParseUint(fields[0], 10, 32)
		} else if group, err := strconv.ParseUint(fields[0], 16, 32); err == nil {
			groups = append(groups, &pb.Membership{Ifindex: uint32(ifindex), Group: binary.NativeEndian.AppendUint32(nil, uint32(group))})
		}
	}
	for line := range strings.Lines(igmp6) {
		if fields := strings.Fields(line); len(fields) >= 3 {
			ifindex, _ = strconv.ParseUint(fields[0], 10, 32)
			if group, err := hex.DecodeString(fields[2]); err == nil && len(group) == 16 {
				groups = append(groups, &pb.Membership{Ifindex: uint32(ifindex), Group: group})
			}
		}
	}
	return groups
}

// groupRequest builds a struct group_filter, which begins as group_req does.
func groupRequest(m *pb.Membership) (level int, request []byte) {
	request = make([]byte, groupFilterSize)
	binary.NativeEndian.PutUint32(request, m.GetIfindex())
	sockaddr := request[8:]
	if len(m.GetGroup()) == 4 {
		binary.NativeEndian.PutUint16(sockaddr, unix.AF_INET)
		copy(sockaddr[4:], m.GetGroup())
		return unix.SOL_IP, request
	}
	binary.NativeEndian.PutUint16(sockaddr, unix.AF_INET6)
	copy(sockaddr[8:], m.GetGroup())
	return unix.SOL_IPV6, request
}

// saveMemberships picks the socket's own from the namespace's. No call lists
// them, but asking for a group's source filter fails unless it is joined.
func (s *socket) saveMemberships(candidates []*pb.Membership) ([]*pb.Membership, error) {
	if !s.isIP() || s.isTCP() {
		return nil, nil
	}
	var joined []*pb.Membership
	for _, m := range candidates {
		level, request := groupRequest(m)
		if _, err := s.get(level, unix.MCAST_MSFILTER, request); err != nil {
			continue
		}
		if sources := binary.NativeEndian.Uint32(request[groupFilterSize-4:]); sources > 0 {
			group, _ := netip.AddrFromSlice(m.GetGroup())
			return nil, fmt.Errorf("its source filter for the group %s cannot be carried", group)
		}
		joined = append(joined, m)
	}
	return joined, nil
}

func (s *socket) join(memberships []*pb.Membership) error {
	for _, m := range memberships {
		level, request := groupRequest(m)
		if err := s.set(level, unix.MCAST_JOIN_GROUP, request[:groupRequestSize]); err != nil && !errors.Is(err, unix.EADDRINUSE) {
			group, _ := netip.AddrFromSlice(m.GetGroup())
			return fmt.Errorf("join %s on interface %d: %w", group, m.GetIfindex(), err)
		}
	}
	return nil
}

func (s *socket) netlinkGroups() ([]uint32, error) {
	bitmap, err := s.get(unix.SOL_NETLINK, unix.NETLINK_LIST_MEMBERSHIPS, make([]byte, 256))
	if err != nil {
		return nil, err
	}
	var groups []uint32
	first := uint32(1)
	for word := range slices.Chunk(bitmap, 4) {
		for bit := range uint32(32) {
			if binary.NativeEndian.Uint32(word)>>bit&1 != 0 {
				groups = append(groups, first+bit)
			}
		}
		first += 32
	}
	return groups, nil
}

// changeGroups adds the socket to netlink groups, or drops it from them.
func (s *socket) changeGroups(change int, groups []uint32) error {
	for _, group := range groups {
		if err := unix.SetsockoptInt(s.fd, unix.SOL_NETLINK, change, int(group)); err != nil {
			return fmt.Errorf("netlink group %d: %w", group, err)
		}
	}
	return nil
}
