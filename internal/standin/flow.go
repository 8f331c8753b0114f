package standin

import (
	"slices"
	"time"
)

// flow is a run of like packets from the router.
type flow struct {
	protocol *protocol
	port     *port // where the last one left
	ours     *packet
	theirs   *packet
	terms

	heard time.Time // when the router last sent one
	spoke time.Time // when anybody last did
	gaps  [4]time.Duration

	covering bool // the stand-in fills its silences
}

// period is how often the router speaks. Where its packets do not say, that is
// the longest of the latest gaps, as a change of state cuts a gap short.
func (f *flow) period() time.Duration {
	if f.interval > 0 {
		return f.interval
	}
	if gap := slices.Max(f.gaps[:]); gap > 0 {
		return min(gap.Round(time.Millisecond), f.timeout)
	}
	return f.timeout / 3
}

func (f *flow) noteGap(gap time.Duration) {
	if gap > f.timeout/50 && !f.covering {
		copy(f.gaps[1:], f.gaps[:])
		f.gaps[0] = gap
	}
}

// due is when the stand-in speaks next. It is early by as much as BFD's jitter
// asks (RFC 5880, 6.8.7), and leaves the other protocols room to lose one.
func (f *flow) due() time.Time {
	period := f.period()
	if f.protocol.negotiated {
		period = period * 85 / 100
	} else {
		period = min(period, f.timeout/3)
	}
	return f.spoke.Add(max(period, time.Millisecond))
}

// owed reports whether the stand-in has had the last word.
func (f *flow) owed() bool { return f.covering && f.spoke.After(f.heard) }

// ended reports whether the neighbours have given up on the flow.
func (f *flow) ended(now time.Time) bool {
	if f.protocol == bgp {
		// Keepalives are not watched; the end of the connection is.
		return (f.ours == nil || f.theirs == nil) && now.Sub(f.spoke) > bgpOpenTimeout
	}
	return now.Sub(f.spoke) > f.timeout
}

// repeat returns the frame that keeps the flow alive.
func (f *flow) repeat() []byte {
	if isBFD(f.protocol) {
		return bfdRepeat(*f.ours, 0)
	}
	return f.ours.frame
}
