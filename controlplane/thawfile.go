package controlplane

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"google.golang.org/protobuf/proto"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// thawFile holds what a later agent needs to thaw a container: a version byte,
// then the netlink groups as a vroom.v1.Sockets.
func (s Spec) thawFile() string { return filepath.Join(s.Dir, "frozen") }

const thawVersion = 1

// writeThawFile does not sync: the file matters only while the processes exist.
func writeThawFile(path string, saved *pb.Sockets) error {
	data, err := proto.MarshalOptions{}.MarshalAppend([]byte{thawVersion}, saved)
	if err != nil {
		return err
	}
	return os.WriteFile(path, data, 0o600)
}

// readThawFile finds nothing to put back if the file was never written.
func readThawFile(path string) (*pb.Sockets, error) {
	saved := &pb.Sockets{}
	switch data, err := os.ReadFile(path); {
	case errors.Is(err, fs.ErrNotExist) || err == nil && len(data) == 0:
	case err != nil:
		return nil, err
	case data[0] != thawVersion:
		return nil, fmt.Errorf("%s has version %d, which is newer than this agent", path, data[0])
	default:
		if err := proto.Unmarshal(data[1:], saved); err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
	}
	return saved, nil
}
