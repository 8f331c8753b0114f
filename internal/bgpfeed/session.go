// Package bgpfeed is a BGP neighbour for tests and benchmarks. It announces
// what it is told to, and keeps count of what it hears.
package bgpfeed

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"time"
)

// Config describes the speaker, which is an external peer.
type Config struct {
	AS uint32
	// NextHop4 is also its router id.
	NextHop4 netip.Addr
	// NextHop6 is needed to exchange IPv6 prefixes.
	NextHop6 netip.Addr
	// HoldTime is 90 s by default. The lower of the two peers' applies.
	HoldTime time.Duration
	// GracefulRestart has a peer that restarts wait for EndOfRIB before it
	// chooses its routes (RFC 4724). It is for IPv4 alone.
	GracefulRestart bool
	// Seed fixes the AS paths and the churn.
	Seed uint64
}

// Stats count what the peer has sent.
type Stats struct {
	// Announced and Withdrawn count prefixes.
	Announced, Withdrawn int
	// Prefixes is how many stand.
	Prefixes int
	// LongestSilence is the longest wait so far between two messages.
	LongestSilence time.Duration
}

// Session is one established session, which never reconnects: if Err is nil, it
// has been up all along. It is safe for concurrent use.
type Session struct {
	config Config
	conn   net.Conn
	hold   time.Duration
	ended  context.Context
	end    context.CancelCauseFunc
	wg     sync.WaitGroup

	sendMu sync.Mutex
	random *rand.Rand
	sent   map[netip.Prefix]struct{}

	mu       sync.Mutex
	stats    Stats
	received map[netip.Prefix]struct{}
}

// Connect establishes a session over the connections that dial makes. A router
// that is starting refuses or drops them, so it tries until ctx ends.
func Connect(ctx context.Context, config Config, dial func() (net.Conn, error)) (*Session, error) {
	if !config.NextHop4.Is4() {
		return nil, errors.New("a BGP speaker needs an IPv4 next hop")
	}
	config.HoldTime = cmp.Or(config.HoldTime, 90*time.Second)
	for {
		conn, err := dial()
		if err == nil {
			var hold time.Duration
			if hold, err = handshake(ctx, conn, config); err == nil {
				return start(conn, config, hold), nil
			}
			conn.Close()
		}
		select {
		case <-time.After(50 * time.Millisecond):
		case <-ctx.Done():
			return nil, fmt.Errorf("no BGP session: %w (the last try: %w)", ctx.Err(), err)
		}
	}
}

func handshake(ctx context.Context, conn net.Conn, config Config) (hold time.Duration, err error) {
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	if _, err := conn.Write(openMessage(config)); err != nil {
		return 0, err
	}
	kind, open, err := readMessage(conn)
	if err != nil || kind != typeOpen || len(open) < 10 {
		return 0, cmp.Or(err, errMalformed)
	}
	if _, err := conn.Write(appendMessage(nil, typeKeepalive, nil)); err != nil {
		return 0, err
	}
	if kind, _, err = readMessage(conn); err != nil || kind != typeKeepalive {
		return 0, cmp.Or(err, errMalformed)
	}
	return min(config.HoldTime, time.Duration(be.Uint16(open[3:]))*time.Second), nil
}

func start(conn net.Conn, config Config, hold time.Duration) *Session {
	s := &Session{
		config: config, conn: conn, hold: hold,
		random: rand.New(rand.NewPCG(config.Seed, 0)),
		sent:   map[netip.Prefix]struct{}{}, received: map[netip.Prefix]struct{}{},
	}
	s.ended, s.end = context.WithCancelCause(context.Background())
	s.wg.Go(func() { s.fail(s.receive()) })
	if hold > 0 {
		s.wg.Go(s.keepAlive)
	}
	return s
}

func (s *Session) fail(err error) {
	s.end(fmt.Errorf("the BGP session ended: %w", err))
	s.conn.Close()
}

// Err says why the session ended, or is nil while it is up.
func (s *Session) Err() error { return context.Cause(s.ended) }

// Close ends the session.
func (s *Session) Close() {
	s.fail(net.ErrClosed)
	s.wg.Wait()
}

// write sends whole messages. A connection does not interleave two writes.
func (s *Session) write(messages []byte) error {
	if _, err := s.conn.Write(messages); err != nil {
		s.fail(err)
	}
	return s.Err()
}

func (s *Session) keepAlive() {
	// FRR may leave the end of a burst of updates unread until more comes.
	ticker := time.NewTicker(min(s.hold/3, time.Second))
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			if s.write(appendMessage(nil, typeKeepalive, nil)) != nil {
				return
			}
		case <-s.ended.Done():
			return
		}
	}
}

func (s *Session) receive() error {
	r := bufio.NewReader(s.conn)
	for {
		waiting := time.Now()
		if s.hold > 0 {
			if err := s.conn.SetReadDeadline(waiting.Add(s.hold)); err != nil {
				return err
			}
		}
		kind, body, err := readMessage(r)
		var u update
		if err == nil && kind == typeUpdate {
			u, err = parseUpdate(body)
		}
		switch {
		case errors.Is(err, os.ErrDeadlineExceeded):
			return fmt.Errorf("the peer was silent for the hold time of %v", s.hold)
		case errors.Is(err, io.EOF):
			return errors.New("the peer closed the connection")
		case err != nil:
			return err
		}
		s.record(u, time.Since(waiting))
	}
}

func (s *Session) record(u update, silence time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, p := range u.withdrawn {
		delete(s.received, p)
	}
	for _, p := range u.announced {
		s.received[p] = struct{}{}
	}
	s.stats.Announced += len(u.announced)
	s.stats.Withdrawn += len(u.withdrawn)
	s.stats.Prefixes = len(s.received)
	s.stats.LongestSilence = max(s.stats.LongestSilence, silence)
}

// Stats returns the counts so far.
func (s *Session) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.stats
}

// Received lists, in order, the prefixes that the peer has announced and not withdrawn.
func (s *Session) Received() []netip.Prefix {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.SortedFunc(maps.Keys(s.received), netip.Prefix.Compare)
}
