package criu

import (
	"encoding/binary"
	"fmt"

	"github.com/checkpoint-restore/go-criu/v7/rpc"
	"golang.org/x/sys/unix"
	"google.golang.org/protobuf/proto"
)

const (
	// netKey stands for the network namespace, which CRIU leaves to us.
	netKey = "router"
	// carriedName is read by the preload, in CRIU's working folder.
	carriedName = "carried"
	logWarnings = 2
)

func (r *Run) options() *rpc.CriuOpts {
	return &rpc.CriuOpts{
		ImagesDirFd:       proto.Int32(-1),
		ImagesDir:         proto.String(fmt.Sprintf("/proc/%d/fd/%d", r.cmd.Process.Pid, dirFD)),
		LogFile:           proto.String(logName),
		LogLevel:          proto.Int32(logWarnings),
		NotifyScripts:     proto.Bool(true),
		TcpEstablished:    proto.Bool(true),
		FileLocks:         proto.Bool(true),
		ManageCgroupsMode: rpc.CriuCgMode_IGNORE.Enum(),
		// The agent holds the router's packets outside its namespace.
		NetworkLock: rpc.CriuNetworkLockMethod_SKIP.Enum(),
	}
}

// Dump asks for a dump of the container whose first process is pid. CRIU
// leaves the processes as it found them, running or stopped.
func (r *Run) Dump(pid int) error {
	opts := r.options()
	opts.Pid = proto.Int32(int32(pid))
	opts.LeaveRunning = proto.Bool(true)
	if r.netns != nil {
		var stat unix.Stat_t
		if err := unix.Fstat(int(r.netns.Fd()), &stat); err != nil {
			return err
		}
		opts.External = []string{fmt.Sprintf("net[%d]:%s", stat.Ino, netKey)}
	}
	// A peer whose handshake is half done starts it again.
	opts.TcpSkipInFlight = proto.Bool(true)
	const largestDeletedFile = 64 << 20
	opts.GhostLimit = proto.Uint32(largestDeletedFile)
	return r.send(&rpc.CriuReq{Type: rpc.CriuReqType_DUMP.Enum(), Opts: opts})
}

// Restore asks for a restore onto the file system mounted at root, as a child
// of ours. If lazy, anonymous memory comes from the pager.
func (r *Run) Restore(root string, lazy bool) error {
	opts := r.options()
	opts.Root = &root
	opts.RstSibling = proto.Bool(true)
	opts.LazyPages = &lazy
	if r.netns != nil {
		opts.InheritFd = []*rpc.InheritFd{{Key: proto.String(netKey), Fd: proto.Int32(netFD)}}
	}
	return r.send(&rpc.CriuReq{Type: rpc.CriuReqType_RESTORE.Enum(), Opts: opts})
}

// Area is part of the address space of a process, by the host's pid.
type Area struct{ PID, Start, End uint64 }

// Omit makes the dump leave out the pages of these areas, which must be in
// order for each process. Call it while CRIU waits at PreDump.
func (r *Run) Omit(areas []Area) error {
	data, err := binary.Append(nil, binary.NativeEndian, areas)
	if err != nil {
		return err
	}
	return r.dir.WriteFile(carriedName, data, 0o600)
}
