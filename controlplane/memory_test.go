package controlplane

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

const page = 4096

// area is a mapping, and the number that each of its pages must begin and end with.
type area struct {
	data []byte
	want []uint64
}

func (a *area) write(i int, value uint64) {
	binary.NativeEndian.PutUint64(a.data[i*page:], value)
	binary.NativeEndian.PutUint64(a.data[(i+1)*page-8:], value)
	a.want[i] = value
}

func (a *area) check(i int) error {
	first, last := binary.NativeEndian.Uint64(a.data[i*page:]), binary.NativeEndian.Uint64(a.data[(i+1)*page-8:])
	if first != a.want[i] || last != a.want[i] {
		return fmt.Errorf("the page at %p holds %d and %d, not %d", &a.data[i*page], first, last, a.want[i])
	}
	return nil
}

func mapArea(pages int) (*area, error) {
	data, err := unix.Mmap(-1, 0, pages*page, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	return &area{data, make([]uint64, pages)}, err
}

// change does one of the things that an allocator does to memory.
func (a *area) change(random *rand.Rand) (err error) {
	i := random.IntN(len(a.want))
	switch n := random.IntN(1000); {
	case n < 900:
		a.write(i, random.Uint64())
	case n < 980: // give pages back, and read them as zeros
		end := min(len(a.want), i+1+random.IntN(8))
		clear(a.want[i:end])
		err = unix.Madvise(a.data[i*page:end*page], unix.MADV_DONTNEED)
	case n < 990:
		err = errors.Join(unix.Mprotect(a.data, unix.PROT_NONE), unix.Mprotect(a.data, unix.PROT_READ|unix.PROT_WRITE))
	case n < 997: // resize, which may move it
		pages := len(a.want)/2 + random.IntN(512) + 1
		a.data, err = unix.Mremap(a.data, pages*page, unix.MREMAP_MAYMOVE)
		a.want = append(a.want, make([]uint64, pages)...)[:pages:pages]
		i = 0
	default: // replace it, most likely at the same address
		if err = unix.Munmap(a.data); err == nil {
			var fresh *area
			fresh, err = mapArea(len(a.want))
			*a = *fresh
		}
	}
	if err != nil {
		return err
	}
	return a.check(i)
}

// churnMemory changes a few of its areas for ever, and now and then checks all.
func churnMemory() error {
	random := rand.New(rand.NewPCG(1, 2))
	areas := make([]*area, 24)
	for n := range areas {
		var err error
		if areas[n], err = mapArea(512); err != nil {
			return err
		}
		for i := range areas[n].want {
			areas[n].write(i, random.Uint64())
		}
	}
	if err := os.WriteFile("/ready", nil, 0o600); err != nil {
		return err
	}
	for round := 0; ; round++ {
		for range 50 {
			if err := areas[random.IntN(4)].change(random); err != nil {
				return err
			}
		}
		time.Sleep(time.Millisecond)
		if round%50 != 0 {
			continue
		}
		for _, a := range areas {
			for i := range a.want {
				if err := a.check(i); err != nil {
					return err
				}
			}
		}
		if err := exec.Command("/bin/true").Run(); err != nil {
			return err
		}
		fmt.Println("intact")
	}
}

func TestMemoryArrivesWholeWhileItChanges(t *testing.T) {
	for _, tracking := range []string{"write-protect", "soft-dirty"} {
		t.Run(tracking, func(t *testing.T) {
			engine, c := testEngine(t, tracking), startWorkload(t, "churn-memory")
			for range 4 {
				c = move(t, engine, c, emptySpec(t), func(cp *Checkpoint) error {
					for range 3 {
						await(t, c, "intact")
						// Four areas of the 24 change, and none grows past 4 MB.
						if changed, err := cp.CopyMemory(); err != nil || changed == 0 || changed > 24<<20 {
							return errors.Join(err, fmt.Errorf("a later round sent %d bytes", changed))
						}
					}
					return nil
				})
				await(t, c, "intact")
				await(t, c, "intact") // this one began after the move
			}
		})
	}
}

func TestDaemonsEndWithAPagerThatFails(t *testing.T) {
	engine, c := testEngine(t, ""), startWorkload(t, "churn-memory")
	if !engine.Precopies() {
		t.Skip("this kernel cannot track changed pages, so there is no pager")
	}
	restore, err := NewRestore(engine, emptySpec(t), true)
	must(t, err)
	defer restore.Close()
	checkpoint, err := c.NewCheckpoint(engine, restore.Receive)
	must(t, err)
	defer checkpoint.Close()
	defer func() { must(t, checkpoint.Thaw()) }()
	must(t, checkpoint.Arm(t.Context()))
	stop, err := checkpoint.Freeze(time.Second)
	must(t, err)
	_, err = checkpoint.Dump(t.Context())
	must(t, err)
	moved, err := restore.Run(t.Context(), stop.Monotonic, stop.Boot, 0)
	must(t, err)

	// They are still stopped, so they cannot end of their own zeroed pages.
	restore.pager.kill()
	for deadline := time.Now().Add(10 * time.Second); moved.Problem() == ""; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the daemons outlive their memory")
		}
	}
}
