package bgpfeed

import (
	"context"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"
)

const (
	// On the Internet about six prefixes share a path of about four hops.
	meanGroup = 6
	meanPath  = 4
	// Below the private range, which the routers under test use.
	publicASes = 64000
	// This many IPv6 host routes fit in a message.
	maxGroup  = 200
	writeSize = 32 << 10
	churnTick = 10 * time.Millisecond
)

// Announce sends prefixes, a few at a time with a new AS path.
func (s *Session) Announce(prefixes ...netip.Prefix) error {
	s.sendMu.Lock()
	defer s.sendMu.Unlock()
	var out []byte
	for len(prefixes) > 0 {
		group := oneFamily(prefixes, 1+int(s.random.ExpFloat64()*(meanGroup-0.5)))
		nextHop := s.config.NextHop4
		if group[0].Addr().Is6() {
			nextHop = s.config.NextHop6
		}
		if !nextHop.IsValid() {
			return fmt.Errorf("cannot announce %s without an IPv6 next hop", group[0])
		}
		out, prefixes = appendAnnouncement(out, group, s.path(), nextHop), prefixes[len(group):]
		for _, p := range group {
			s.sent[p] = struct{}{}
		}
		if len(out) >= writeSize || len(prefixes) == 0 {
			if err := s.write(out); err != nil {
				return err
			}
			out = out[:0]
		}
	}
	return nil
}

// EndOfRIB says that all IPv4 prefixes have been announced.
func (s *Session) EndOfRIB() error { return s.write(appendUpdate(nil, nil, nil, nil)) }

// Withdraw takes prefixes back.
func (s *Session) Withdraw(prefixes ...netip.Prefix) error {
	s.sendMu.Lock()
	defer s.sendMu.Unlock()
	for len(prefixes) > 0 {
		group := oneFamily(prefixes, maxGroup)
		for _, p := range group {
			delete(s.sent, p)
		}
		if err := s.write(appendWithdrawal(nil, group)); err != nil {
			return err
		}
		prefixes = prefixes[len(group):]
	}
	return nil
}

// Sent lists, in order, the prefixes announced and not withdrawn.
func (s *Session) Sent() []netip.Prefix {
	s.sendMu.Lock()
	defer s.sendMu.Unlock()
	return slices.SortedFunc(maps.Keys(s.sent), netip.Prefix.Compare)
}

// Churn sends perSecond updates a second until ctx ends, and returns how many
// it sent. Each withdraws a random one of prefixes, or announces it if it does
// not stand.
func (s *Session) Churn(ctx context.Context, prefixes []netip.Prefix, perSecond int) (int, error) {
	ticker := time.NewTicker(churnTick)
	defer ticker.Stop()
	start, updates := time.Now(), 0
	for {
		select {
		case <-ctx.Done():
			return updates, s.Err()
		case <-ticker.C:
		}
		for due := int(time.Since(start).Seconds() * float64(perSecond)); updates < due; updates++ {
			if err := s.flip(prefixes); err != nil {
				return updates, err
			}
		}
	}
}

func (s *Session) flip(prefixes []netip.Prefix) error {
	s.sendMu.Lock()
	p := prefixes[s.random.IntN(len(prefixes))]
	_, stands := s.sent[p]
	s.sendMu.Unlock()
	if stands {
		return s.Withdraw(p)
	}
	return s.Announce(p)
}

func (s *Session) path() []uint32 {
	path := []uint32{s.config.AS}
	for range 1 + s.random.IntN(2*meanPath-3) {
		if as := 1 + s.random.Uint32N(publicASes); as != transitionAS {
			path = append(path, as)
		}
	}
	return path
}

// oneFamily returns up to n leading prefixes that one message can carry.
func oneFamily(prefixes []netip.Prefix, n int) []netip.Prefix {
	prefixes = prefixes[:min(n, maxGroup, len(prefixes))]
	for i, p := range prefixes {
		if p.Addr().Is4() != prefixes[0].Addr().Is4() {
			return prefixes[:i]
		}
	}
	return prefixes
}
