package memory

import (
	"fmt"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/proc"
)

// From linux/fs.h.
const (
	pagemapScan    = 0xc0606610
	scanWPMatching = 1 << 0

	pageWPAllowed = 1 << 0
	pageWritten   = 1 << 1
	pagePresent   = 1 << 3
	pageSwapped   = 1 << 4
	pageZero      = 1 << 5
)

const writeProtectFeatures = uffdFeatureWPAsync | uffdFeatureWPUnpopulated

type pageRegion struct{ start, end, categories uint64 }

type scanRequest struct {
	size, flags, start, end, walkEnd uint64
	regions                          *pageRegion
	regionsLen                       uint64
	_                                uint64 // max_pages: no limit
	inverted, all, anyOf, report     uint64
}

// writeProtectTracker uses userfaultfd's asynchronous write protection: the
// kernel lifts the protection on the first write, with no help from us, and
// PAGEMAP_SCAN reports and protects such pages in one atomic step. If the agent
// dies, the process loses nothing but the protection.
type writeProtectTracker struct {
	pagemap *os.File
	uffd    uffd // -1 until the first advance
	regions []pageRegion
}

func probeWriteProtect() error {
	u, err := newUffd(writeProtectFeatures)
	if err != nil {
		return fmt.Errorf("userfaultfd has no asynchronous write protection: %w", err)
	}
	u.close()
	return nil
}

func newWriteProtectTracker(p *proc.Process) (tracker, error) {
	pagemap, err := os.Open(p.Path("pagemap"))
	if err != nil {
		return nil, err
	}
	return &writeProtectTracker{pagemap: pagemap, uffd: -1, regions: make([]pageRegion, 512)}, nil
}

// scan visits the pages that hold data and are in all the given categories. Among
// those, pageWPAllowed stands for its opposite.
func (t *writeProtectTracker) scan(area Range, flags, categories uint64, visit func(Range, uint64)) error {
	for area.Start < area.End {
		request := scanRequest{
			size: uint64(unsafe.Sizeof(scanRequest{})), flags: flags, start: area.Start, end: area.End,
			regions: &t.regions[0], regionsLen: uint64(len(t.regions)),
			inverted: pageZero | pageWPAllowed, all: pageZero | categories, anyOf: pagePresent | pageSwapped,
			report: pageWPAllowed | pageWritten,
		}
		n, err := ioctl(int(t.pagemap.Fd()), pagemapScan, &request)
		if err != nil {
			return fmt.Errorf("scan pages: %w", err)
		}
		for _, region := range t.regions[:n] {
			visit(Range{region.start, region.end}, region.categories)
		}
		if n < len(t.regions) {
			break
		}
		// Some kernels leave walk_end behind the last region that they report.
		area.Start = max(request.walkEnd, t.regions[n-1].end)
	}
	return nil
}

func (t *writeProtectTracker) peek(areas Ranges) (changed, present Ranges, err error) {
	for _, area := range areas {
		var here Ranges // kept apart, since the pager cannot fill across areas
		err := t.scan(area, 0, 0, func(r Range, categories uint64) {
			here = here.add(r)
			if categories != pageWPAllowed {
				changed = changed.add(r)
			}
		})
		if err != nil {
			return nil, nil, err
		}
		present = append(present, here...)
	}
	return changed, present, nil
}

func (t *writeProtectTracker) advance(p *proc.Process, areas Ranges) (Ranges, error) {
	if t.uffd < 0 {
		fd, err := p.OpenInside(unix.SYS_USERFAULTFD, unix.O_CLOEXEC|uffdUserModeOnly)
		if err != nil {
			return nil, fmt.Errorf("create a userfaultfd: %w", err)
		}
		t.uffd = uffd(fd)
		if err := t.uffd.enable(writeProtectFeatures); err != nil {
			return nil, fmt.Errorf("enable write protection: %w", err)
		}
	}
	// mremap takes an area out of tracking, but older kernels leave its pages
	// marked as protected. So all of an untracked area counts as changed.
	fresh, err := t.untracked(areas)
	if len(fresh) > 0 {
		fresh, err = t.enrol(p)
	}
	if err != nil {
		return nil, err
	}
	var written Ranges
	for _, area := range areas {
		if err := t.scan(area, scanWPMatching, pageWritten, func(r Range, _ uint64) { written = written.add(r) }); err != nil {
			return nil, err
		}
	}
	return union(fresh, written), nil
}

// untracked returns the pages in those of the areas that are not tracked.
func (t *writeProtectTracker) untracked(areas Ranges) (pages Ranges, err error) {
	for _, area := range areas {
		if err := t.scan(area, 0, pageWPAllowed, func(r Range, _ uint64) { pages = pages.add(r) }); err != nil {
			return nil, err
		}
	}
	return pages, nil
}

// enrol tracks the areas that are not tracked yet, and returns their pages. The
// process is stopped meanwhile: registering an area that has just grown would
// split it, and mremap refuses what lies in two.
func (t *writeProtectTracker) enrol(p *proc.Process) (fresh Ranges, err error) {
	err = whileStopped(p, func(areas Ranges) error {
		for _, area := range areas {
			pages, err := t.untracked(Ranges{area})
			if err != nil {
				return err
			}
			if len(pages) > 0 {
				_ = t.uffd.register(area, uffdRegisterModeWP) // or every round reports it again
			}
			fresh = append(fresh, pages...)
		}
		return nil
	})
	return fresh, err
}

func (t *writeProtectTracker) close() {
	_ = t.pagemap.Close()
	if t.uffd >= 0 {
		t.uffd.close()
	}
}
