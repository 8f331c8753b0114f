package sockets

import (
	"encoding/binary"
	"errors"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/rtnl"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// dumpOf describes the socket with inode 7.
func dumpOf(keys []byte) []byte {
	message := make([]byte, unix.NLMSG_HDRLEN+diagMessageSize)
	binary.NativeEndian.PutUint16(message[4:], unix.SOCK_DIAG_BY_FAMILY)
	binary.NativeEndian.PutUint32(message[unix.NLMSG_HDRLEN+diagInodeOffset:], 7)
	message = rtnl.AppendAttr(message, diagMD5, keys)
	binary.NativeEndian.PutUint32(message, uint32(len(message)))
	return message
}

func keyOf(length uint16) []byte {
	entry := []byte{unix.AF_INET, 32, 4: 192, 0, 2, 1, 20: 'p', 'w', diagKeySize - 1: 0}
	binary.NativeEndian.PutUint16(entry[2:], length)
	return entry
}

func TestAKeyIsTakenWholeOrNotAtAll(t *testing.T) {
	keys := map[uint64][]*pb.Md5Key{}
	if _, err := parseDump(dumpOf(keyOf(2)), keys); err != nil || len(keys[7]) != 1 || string(keys[7][0].GetKey()) != "pw" {
		t.Errorf("got %v, %v", keys, err)
	}
	for _, bad := range [][]byte{keyOf(81), keyOf(2)[:30]} {
		if _, err := parseDump(dumpOf(bad), keys); err == nil {
			t.Errorf("took %x", bad)
		}
	}
}

func TestARefusalIsNoEmptyList(t *testing.T) {
	refusal := []byte{36, 4: unix.NLMSG_ERROR, 16: 0xff, 0xff, 0xff, 0xff, 35: 0}
	if _, err := parseDump(refusal, nil); !errors.Is(err, unix.EPERM) {
		t.Errorf("got %v", err)
	}
}

func FuzzDump(f *testing.F) {
	f.Add(dumpOf(append(keyOf(2), keyOf(80)...)))
	f.Add([]byte{20, 4: unix.NLMSG_ERROR, 19: 0xff})
	f.Fuzz(func(t *testing.T, datagram []byte) {
		keys := map[uint64][]*pb.Md5Key{}
		_, _ = parseDump(datagram, keys)
		for _, found := range keys {
			for _, key := range found {
				if n := len(key.GetAddress()); n != 4 && n != 16 || len(key.GetKey()) > unix.TCP_MD5SIG_MAXKEYLEN {
					t.Errorf("the kernel would not take %v", key)
				}
			}
		}
	})
}

func FuzzGroups(f *testing.F) {
	f.Add("Idx\tDevice    : Count Querier\n2\teth1      :     1      V3\n\t\t\t\t050000E0     1 0:00000000\t\t0\n",
		"2    eth1            ff020000000000000000000000000005     1 00000004 0\n")
	f.Add("", "2 eth1 00")
	f.Fuzz(func(t *testing.T, igmp, igmp6 string) {
		for _, m := range parseGroups(igmp, igmp6) {
			if n := len(m.GetGroup()); n != 4 && n != 16 {
				t.Errorf("%x is no address", m.GetGroup())
			}
		}
	})
}
