package controlplane

import (
	"path/filepath"
	"testing"

	"google.golang.org/protobuf/proto"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// The sample is as the first release stored it, and is never made anew.
func TestThawFileOfFormat1StillOpens(t *testing.T) {
	want := &pb.Sockets{Sockets: []*pb.Socket{{Pid: 7, Fd: 11, NetlinkGroups: []uint32{1, 7, 33, 34}}}}
	fresh := filepath.Join(t.TempDir(), "frozen")
	if err := writeThawFile(fresh, want); err != nil {
		t.Fatal(err)
	}
	for _, path := range []string{"testdata/format1.frozen", fresh} {
		if got, err := readThawFile(path); err != nil || !proto.Equal(got, want) {
			t.Errorf("%s holds %v: %v", path, got, err)
		}
	}
}
