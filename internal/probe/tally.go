package probe

import "time"

const maxGaps = 8

// tally remembers which numbers have arrived.
type tally struct {
	// limit is above any number that can be sent; it bounds the memory that a
	// damaged probe can claim.
	limit  uint64
	blocks []block
	next   uint64 // one more than the highest number seen

	unique, duplicated, reordered, damaged uint64
	totalDelay, maxDelay                   time.Duration
}

// block covers 64 numbers.
type block struct {
	seen   uint64
	sentAt int64
}

func (t *tally) add(number uint64, sentAt, arrivedAt int64) {
	if number >= t.limit {
		t.damaged++
		return
	}
	for uint64(len(t.blocks)) <= number/64 {
		t.blocks = append(t.blocks, block{})
	}
	if t.has(number) {
		t.duplicated++
		return
	}
	b := &t.blocks[number/64]
	if b.seen == 0 {
		b.sentAt = sentAt
	}
	b.seen |= 1 << (number % 64)
	t.unique++
	if number < t.next {
		t.reordered++
	}
	t.next = max(t.next, number+1)
	delay := time.Duration(arrivedAt - sentAt)
	t.totalDelay += delay
	t.maxDelay = max(t.maxDelay, delay)
}

func (t *tally) has(number uint64) bool {
	return number/64 < uint64(len(t.blocks)) && t.blocks[number/64].seen&(1<<(number%64)) != 0
}

func (t *tally) result(sent uint64) FlowResult {
	r := FlowResult{Sent: sent, Duplicated: t.duplicated, Reordered: t.reordered, MaxDelay: t.maxDelay}
	if t.unique > 0 {
		r.MeanDelay = t.totalDelay / time.Duration(t.unique)
	}
	var near int64
	for n := range sent {
		if t.has(n) {
			near = t.blocks[n/64].sentAt
			continue
		}
		r.Lost++
		if last := len(r.Gaps) - 1; last >= 0 && r.Gaps[last].First+r.Gaps[last].Count == n {
			r.Gaps[last].Count++
		} else if len(r.Gaps) < maxGaps {
			r.Gaps = append(r.Gaps, Gap{First: n, Count: 1, Near: time.Unix(0, near)})
		}
	}
	r.Damaged = t.damaged + t.unique - (sent - r.Lost)
	return r
}
