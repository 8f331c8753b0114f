package criu

import (
	"encoding/binary"
	"errors"
	"io/fs"
	"os"
	"time"

	"github.com/checkpoint-restore/go-criu/v7/crit/images/timens"
	"google.golang.org/protobuf/proto"
)

// SetClocks changes a dump, so that the container's clocks show the given
// times at the start of the restore.
func SetClocks(dir *os.Root, monotonic, boot time.Duration) error {
	names, err := fs.Glob(dir.FS(), "timens-*.img")
	if err != nil || len(names) != 1 {
		return errors.New("the dump does not have exactly one time namespace")
	}
	image, err := dir.ReadFile(names[0])
	const magicSize = 8
	if err != nil || len(image) < magicSize {
		return errors.Join(errors.New("cannot read the dump's clocks"), err)
	}
	entry, err := proto.Marshal(&timens.TimensEntry{Monotonic: timespec(monotonic), Boottime: timespec(boot)})
	if err != nil {
		return err
	}
	image = binary.NativeEndian.AppendUint32(image[:magicSize], uint32(len(entry)))
	return dir.WriteFile(names[0], append(image, entry...), 0o600)
}

func timespec(t time.Duration) *timens.Timespec {
	return &timens.Timespec{TvSec: proto.Uint64(uint64(t / time.Second)), TvNsec: proto.Uint64(uint64(t % time.Second))}
}
