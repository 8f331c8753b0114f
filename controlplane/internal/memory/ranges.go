// Package memory moves the anonymous memory of running processes, so that CRIU
// need not: a Source sends the pages that have changed, round after round; a
// Store keeps them on the target; and the pager hands them to the restored
// processes, which start before it has finished.
package memory

import (
	"cmp"
	"fmt"
	"slices"
)

const (
	pageSize = 4096
	// addressLimit is the end of user space with five-level page tables.
	addressLimit = 1 << 56
)

// Range is the addresses from Start up to End.
type Range struct{ Start, End uint64 }

// Ranges are in order and do not overlap.
type Ranges []Range

// add appends a range that lies after all others.
func (rs Ranges) add(r Range) Ranges {
	if n := len(rs); n > 0 && rs[n-1].End == r.Start {
		rs[n-1].End = r.End
		return rs
	}
	return append(rs, r)
}

// Bytes is their total size.
func (rs Ranges) Bytes() (n uint64) {
	for _, r := range rs {
		n += r.End - r.Start
	}
	return n
}

func union(a, b Ranges) Ranges {
	all := slices.Concat(a, b)
	slices.SortFunc(all, func(x, y Range) int { return cmp.Compare(x.Start, y.Start) })
	var merged Ranges
	for _, r := range all {
		if n := len(merged); n > 0 && r.Start <= merged[n-1].End {
			merged[n-1].End = max(merged[n-1].End, r.End)
		} else {
			merged = append(merged, r)
		}
	}
	return merged
}

// flatten gives the form in which ranges travel.
func (rs Ranges) flatten() []uint64 {
	flat := make([]uint64, 0, 2*len(rs))
	for _, r := range rs {
		flat = append(flat, r.Start, r.End)
	}
	return flat
}

func parseRanges(flat []uint64) (Ranges, error) {
	if len(flat)%2 != 0 {
		return nil, fmt.Errorf("%d addresses do not make pairs", len(flat))
	}
	rs := make(Ranges, 0, len(flat)/2)
	var previous uint64
	for pair := range slices.Chunk(flat, 2) {
		r := Range{pair[0], pair[1]}
		if r.Start < previous || r.End <= r.Start || r.End > addressLimit || (r.Start|r.End)%pageSize != 0 {
			return nil, fmt.Errorf("%#x-%#x is not the next range of whole pages", r.Start, r.End)
		}
		rs, previous = append(rs, r), r.End
	}
	return rs, nil
}
