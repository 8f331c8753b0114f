package probe

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"time"

	"golang.org/x/sync/errgroup"
)

// How long a stream may take to connect, and to drain after Stop.
const streamTimeout = 10 * time.Second

// StreamResult is what went into a TCP stream and what came out.
type StreamResult struct {
	Sent, Received         int64
	SentHash, ReceivedHash [sha256.Size]byte
}

// Whole reports whether there were bytes and all arrived unchanged.
func (r StreamResult) Whole() bool {
	return r.Sent > 0 && r.SentHash == r.ReceivedHash
}

func (r StreamResult) String() string {
	return fmt.Sprintf("%d bytes sent (SHA-256 %x), %d received (%x)", r.Sent, r.SentHash[:6], r.Received, r.ReceivedHash[:6])
}

// Stream is a running TCP transfer. It must be stopped.
type Stream struct {
	out, in *net.TCPConn
	stop    context.CancelFunc
	group   errgroup.Group
	result  StreamResult
}

// StartStream sends pseudo-random bytes at a rate in bits a second.
func StartStream(from, to Endpoint, rate uint64) (*Stream, error) {
	s := new(Stream)
	if err := s.connect(from, to); err != nil {
		return nil, fmt.Errorf("connect %s to %s: %w", from.Addr, to.Addr, err)
	}
	ctx, stop := context.WithTimeout(context.Background(), MaxDuration)
	s.stop = stop
	s.group.Go(func() error { return s.send(ctx, rate) })
	s.group.Go(func() (err error) {
		hash := sha256.New()
		s.result.Received, err = io.Copy(hash, s.in)
		hash.Sum(s.result.ReceivedHash[:0])
		return err
	})
	return s, nil
}

func (s *Stream) connect(from, to Endpoint) error {
	var listener *net.TCPListener
	err := to.In(func() (err error) {
		listener, err = net.ListenTCP("tcp", net.TCPAddrFromAddrPort(netip.AddrPortFrom(to.Addr, 0)))
		return err
	})
	if err != nil {
		return err
	}
	defer listener.Close()
	ctx, cancel := context.WithTimeout(context.Background(), streamTimeout)
	defer cancel()
	err = from.In(func() (err error) {
		target := netip.AddrPortFrom(to.Addr, listener.Addr().(*net.TCPAddr).AddrPort().Port())
		s.out, err = new(net.Dialer).DialTCP(ctx, "tcp", netip.AddrPortFrom(from.Addr, 0), target)
		return err
	})
	if err != nil {
		return err
	}
	if err = listener.SetDeadline(time.Now().Add(streamTimeout)); err == nil {
		s.in, err = listener.AcceptTCP()
	}
	if err != nil {
		s.out.Close()
	}
	return err
}

func (s *Stream) send(ctx context.Context, rate uint64) error {
	hash := sha256.New()
	defer func() { hash.Sum(s.result.SentHash[:0]) }()
	source, sink := rand.NewChaCha8([32]byte{}), io.MultiWriter(s.out, hash)
	buffer := make([]byte, 64<<10)
	pace := pacer{perSecond: float64(rate) / 8}
	tick := time.NewTicker(maxCatchUp / 2)
	defer tick.Stop()
	for ; ctx.Err() == nil; <-tick.C {
		n, err := io.CopyBuffer(sink, io.LimitReader(source, int64(pace.due(time.Now()))), buffer)
		s.result.Sent += n
		if err != nil {
			return err
		}
	}
	return s.out.CloseWrite()
}

// Stop ends the transfer and waits for the rest to arrive. Call it once.
func (s *Stream) Stop() (StreamResult, error) {
	s.stop()
	deadline := time.Now().Add(streamTimeout)
	err := errors.Join(s.out.SetDeadline(deadline), s.in.SetDeadline(deadline), s.group.Wait(), s.out.Close(), s.in.Close())
	return s.result, err
}
