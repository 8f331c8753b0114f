package tunnel

import (
	"runtime"
	"slices"
	"testing"

	"golang.org/x/sys/unix"
)

func newHold(t *testing.T, j *Jack) *Hold {
	h, err := j.NewHold()
	check(t, err)
	t.Cleanup(func() { check(t, h.Close()) })
	return h
}

func TestHoldAndRelease(t *testing.T) {
	t.Parallel()
	h1, h2 := twoHosts(t, 1600)
	a, near, far := h1.newEnd("a", mac(1), 0), h1.newEnd("near", mac(2), 0), h2.newEnd("far", mac(2), 0)
	check(t, far.Accept(1, h1.address))
	check(t, a.Patch(ToJack(near.Jack)))
	atNear, atFar := near.socket("eth0"), far.socket("eth0")
	hold := newHold(t, a.Jack)
	_, err := a.NewHold()
	wantError(t, err, "it has one already")

	s := newStream(t, "held", a.socket("eth0"), mac(1), mac(2)).start()
	// A rollback, many times over, and then a move.
	for _, o := range append(slices.Repeat([]Output{ToJack(near.Jack)}, 20), ToRemote(h2.at(1))) {
		s.run()
		check(t, hold.Start())
		s.run()
		stats, err := hold.Release(o)
		if err != nil || stats.Held < 50 || stats.Dropped != 0 {
			t.Fatalf("released %+v, error %v", stats, err)
		}
	}
	s.run()
	check(t, hold.Close())
	s.run()
	if got := s.wantOnce(atNear, atFar); len(got[1]) < 150 {
		t.Errorf("only %d frames went to the new output", len(got[1]))
	}
}

// Frames keep their order only if they are sent from one CPU.
func stayOnOneCPU(t *testing.T) {
	runtime.LockOSThread() // for good, so that the thread ends with the test
	var allowed, one unix.CPUSet
	check(t, unix.SchedGetaffinity(0, &allowed))
	for cpu := 0; one.Count() == 0; cpu++ {
		if allowed.IsSet(cpu) {
			one.Set(cpu)
		}
	}
	check(t, unix.SchedSetaffinity(0, &one))
}

func TestHeldFramesComeFirst(t *testing.T) {
	t.Parallel()
	h1, h2 := twoHosts(t, 1600)
	a, b := h1.newEnd("a", mac(1), 0), h2.newEnd("b", mac(2), 0)
	pseudowire(h1, a.Jack, h2, b.Jack)
	check(t, h1.Drain(deadline(t, patience), h2.at(2)))
	at, hold := b.socket("eth0"), newHold(t, a.Jack)
	s := newStream(t, "ordered", a.socket("eth0"), mac(1), mac(2))

	check(t, hold.Start())
	for range 3000 {
		s.sendOne()
	}
	flush(t)
	if got := s.arrivals(at); len(got) != 0 {
		t.Fatalf("%d frames got past the hold", len(got))
	}
	s.start()
	stayOnOneCPU(t)
	_, err := hold.Release(a.Output())
	check(t, err)
	s.run()
	if got := s.wantOnce(at)[0]; !slices.IsSorted(got[:3000]) || got[2999] != 2999 {
		t.Error("the held frames did not come first and in order")
	}
}

func TestHoldOverflowIsCounted(t *testing.T) {
	t.Parallel()
	h := oneHost(t)
	a, b := h.newEnd("a", mac(1), 0), h.newEnd("b", mac(2), 0)
	hold := newHold(t, a.Jack)
	check(t, hold.Start())
	s := newStream(t, "flood", a.socket("eth0"), mac(1), mac(2))
	for range holdLimit + 10 {
		s.sendOne()
	}
	flush(t)
	stats, err := hold.Release(ToJack(b.Jack))
	if want := (HoldStats{Held: holdLimit, Dropped: 10}); err != nil || stats != want {
		t.Errorf("got %+v (%v), want %+v", stats, err, want)
	}
	eventually(t, "the held frames", func() bool { return b.link("eth0").Attrs().Statistics.RxPackets == uint64(holdLimit) })
}

func TestHoldOfADeadAgent(t *testing.T) {
	t.Parallel()
	h := oneHost(t)
	a, b := h.newEnd("a", mac(1), 0), h.newEnd("b", mac(2), 0)
	check(t, a.Patch(ToJack(b.Jack)))
	hold := newHold(t, a.Jack)
	check(t, hold.Start())
	check(t, h.Close())
	check(t, hold.Close())

	h.open()
	a.Jack, _ = h.Jack("a")
	b.Jack, _ = h.Jack("b")
	if o := a.Output(); o != Nowhere() {
		t.Errorf("the jack is patched to %v", o)
	}
	check(t, a.Patch(ToJack(b.Jack)))
	at := b.socket("eth0")
	s := newStream(t, "afterwards", a.socket("eth0"), mac(1), mac(2))
	s.sendOne()
	s.wantOnce(at)
}
