package criu

import (
	"encoding/binary"

	"golang.org/x/sys/unix"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// bindingsName is read by the preload, in CRIU's working folder.
const bindingsName = "bindings"

// Bind makes the restore give sockets their interfaces before their addresses.
// Call it before Restore.
func (r *Run) Bind(sockets *pb.Sockets) error {
	var data []byte
	for _, socket := range sockets.GetSockets() {
		b := socket.GetBinding()
		if b == nil {
			continue
		}
		data = binary.NativeEndian.AppendUint32(data, b.GetInterface())
		for _, end := range [][]byte{b.GetLocal(), b.GetRemote()} {
			var padded [unix.SizeofSockaddrInet6]byte
			copy(padded[:], end)
			data = append(data, padded[:]...)
		}
	}
	return r.dir.WriteFile(bindingsName, data, 0o600)
}
