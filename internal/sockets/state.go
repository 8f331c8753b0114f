package sockets

import (
	"cmp"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/proc"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Subscriptions returns the netlink groups that the sockets are in, in the
// form that Repair takes.
func (set Set) Subscriptions() (*pb.Sockets, error) {
	saved := &pb.Sockets{}
	for _, s := range set {
		entry := &pb.Socket{Pid: uint32(s.owner.Inner), Fd: uint32(s.ownerFD)}
		if s.family == unix.AF_NETLINK {
			var err error
			if entry.NetlinkGroups, err = s.netlinkGroups(); err != nil {
				return nil, fmt.Errorf("%s: %w", s, err)
			}
		}
		saved.Sockets = append(saved.Sockets, entry)
	}
	return saved, nil
}

// Unsubscribe leaves the groups that Subscriptions returned. CRIU refuses
// groups above 32, and zebra joins 33 and 34; and one event from any group,
// unread, would fail the dump.
func (set Set) Unsubscribe(saved *pb.Sockets) error {
	for i, s := range set {
		if err := s.changeGroups(unix.NETLINK_DROP_MEMBERSHIP, saved.GetSockets()[i].GetNetlinkGroups()); err != nil {
			return fmt.Errorf("%s: %w", s, err)
		}
	}
	return nil
}

// SaveOptions adds the sockets' options to what Subscriptions returned.
func (set Set) SaveOptions(saved *pb.Sockets) {
	for i, s := range set {
		entry := saved.GetSockets()[i]
		entry.Options, entry.Binding = s.saveOptions(), s.binding()
	}
}

// SavePeers adds their multicast groups and MD5 keys. The calling thread must
// be in their network namespace.
func (set Set) SavePeers(saved *pb.Sockets) error {
	if len(set) == 0 {
		return nil
	}
	groups, err := joinedGroups(set[0].owner)
	if err != nil {
		return fmt.Errorf("list multicast groups: %w", err)
	}
	keys, err := md5Keys()
	if err != nil {
		return fmt.Errorf("list TCP MD5 keys: %w", err)
	}
	for i, s := range set {
		entry := saved.GetSockets()[i]
		if entry.Memberships, err = s.saveMemberships(groups); err != nil {
			return fmt.Errorf("%s: %w", s, err)
		}
		entry.Md5Keys = keys[s.inode]
	}
	return nil
}

// Repair gives the sockets in a stopped tree their saved state. It does all that
// it can, since a thaw lets the other daemons run on though one has been killed.
func Repair(tree proc.Tree, saved *pb.Sockets) error {
	var first error
	for _, entry := range saved.GetSockets() {
		owner := tree.Find(int(entry.GetPid()))
		if owner == nil {
			first = cmp.Or(first, fmt.Errorf("process %d, which had a socket, is missing", entry.GetPid()))
			continue
		}
		s, err := take(owner, int(entry.GetFd()))
		if err == nil {
			err = s.repair(entry)
			s.close()
		}
		if err != nil {
			first = cmp.Or(first, fmt.Errorf("repair socket %d of %s: %w", entry.GetFd(), owner, err))
		}
	}
	return first
}

func (s *socket) repair(saved *pb.Socket) error {
	// A CRIU that was killed leaves connections in repair mode.
	if on, _ := unix.GetsockoptInt(s.fd, unix.SOL_TCP, unix.TCP_REPAIR); s.isTCP() && on != 0 {
		if err := unix.SetsockoptInt(s.fd, unix.SOL_TCP, unix.TCP_REPAIR, unix.TCP_REPAIR_OFF); err != nil {
			return err
		}
	}
	// Keys go first, since installing them resets SO_REUSEADDR.
	if err := s.installKeys(saved.GetMd5Keys()); err != nil {
		return err
	}
	if err := s.repairOptions(saved.GetOptions()); err != nil {
		return err
	}
	if err := s.join(saved.GetMemberships()); err != nil {
		return err
	}
	return s.changeGroups(unix.NETLINK_ADD_MEMBERSHIP, saved.GetNetlinkGroups())
}
