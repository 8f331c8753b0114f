package sockets

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/proc"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

func TestRepairGoesOnPastAKilledProcess(t *testing.T) {
	self, err := proc.Open(os.Getpid())
	if err != nil {
		t.Fatal(err)
	}
	defer self.Close()
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW, unix.NETLINK_ROUTE)
	if err != nil {
		t.Fatal(err)
	}
	defer unix.Close(fd)
	err = Repair(proc.Tree{self}, &pb.Sockets{Sockets: []*pb.Socket{
		{Pid: uint32(self.Inner + 1)},
		{Pid: uint32(self.Inner), Fd: uint32(fd), NetlinkGroups: []uint32{unix.RTNLGRP_LINK}},
	}})
	groups, _ := unix.GetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_LIST_MEMBERSHIPS)
	if err == nil || groups != unix.RTMGRP_LINK {
		t.Errorf("got %v, and the groups %#x", err, groups)
	}
}
