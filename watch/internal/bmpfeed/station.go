// Package bmpfeed feeds an engine from routers that speak the BGP Monitoring
// Protocol (RFC 7854, RFC 9069).
package bmpfeed

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode"

	"github.com/osrg/gobgp/v4/pkg/packet/bmp"

	"github.com/vroom-net/vroom/watch/internal/bgproute"
	"github.com/vroom-net/vroom/watch/internal/engine"
)

// A Station takes routers' connections.
type Station struct {
	Engine *engine.Live
	// Notice is told of bad messages and of gaps.
	Notice func(error)

	// routers belongs to the engine's lock. A router's key is its address and its name.
	routers map[[2]string]*router
}

// largestMessage has room for a Peer Up with two extended OPENs.
const largestMessage = 1 << 18

// Serve returns when ctx ends, and closes the listener.
func (s *Station) Serve(ctx context.Context, listener net.Listener) {
	s.routers = map[[2]string]*router{}
	var serving sync.WaitGroup
	context.AfterFunc(ctx, func() { _ = listener.Close() })
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			break
		}
		if err != nil {
			s.Notice(fmt.Errorf("BMP: %w", err))
			time.Sleep(time.Second) // for want of descriptors, most likely
			continue
		}
		serving.Go(func() { s.serve(ctx, conn) })
	}
	serving.Wait()
	s.Engine.Do(func(*engine.Engine) {
		for _, r := range s.routers {
			r.cancelTimer()
		}
	})
}

func (s *Station) serve(ctx context.Context, conn net.Conn) {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	address, _, _ := net.SplitHostPort(conn.RemoteAddr().String())
	faults := &bgproute.Faults{Name: "BMP from " + address, Notice: s.Notice}
	var r *router
	in, message := bufio.NewReaderSize(conn, 64<<10), []byte(nil)
	for offset := int64(0); ; offset += int64(len(message)) {
		var err error
		if message, err = readMessage(in, message); err != nil {
			if ctx.Err() != nil {
				return
			}
			if !errors.Is(err, io.EOF) && !errors.Is(err, net.ErrClosed) {
				faults.Stop(offset, err)
			}
			break
		}
		s.Engine.Do(func(e *engine.Engine) {
			if r == nil {
				r = s.connect(conn, address, nameIn(message))
				if r.Name != address {
					faults.Name = fmt.Sprintf("BMP from %s (%s)", r.Name, address)
				}
			}
			if r.conn == conn {
				err = r.receive(e, message)
			} else {
				r.ignore(conn)
			}
		})
		if err != nil {
			faults.Skip(offset, err)
		}
	}
	if r != nil {
		s.Engine.Do(func(*engine.Engine) { r.disconnect(conn) })
	}
}

// readMessage returns io.EOF only between messages.
func readMessage(in io.Reader, buffer []byte) ([]byte, error) {
	buffer = slices.Grow(buffer[:0], bmp.BMP_HEADER_SIZE)[:bmp.BMP_HEADER_SIZE]
	if n, err := io.ReadFull(in, buffer); errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, fmt.Errorf("the connection ends %d bytes into a message's header", n)
	} else if err != nil {
		return nil, err
	}
	var header bmp.BMPHeader
	if header.DecodeFromBytes(buffer) != nil {
		return nil, fmt.Errorf("a message has version %d, and BMP's is 3; closing the connection", buffer[0])
	}
	if header.Length < bmp.BMP_HEADER_SIZE || header.Length > largestMessage {
		return nil, fmt.Errorf("a message claims to be %d bytes long; closing the connection", header.Length)
	}
	buffer = slices.Grow(buffer, int(header.Length))[:header.Length]
	n, err := io.ReadFull(in, buffer[bmp.BMP_HEADER_SIZE:])
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = fmt.Errorf("the connection ends %d bytes into a message of %d", bmp.BMP_HEADER_SIZE+n, header.Length)
	}
	return buffer, err
}

// nameIn returns the sysName of an Initiation, fit to print.
func nameIn(message []byte) string {
	m, err := bmp.ParseBMPMessage(message)
	if err != nil {
		return ""
	}
	if initiation, ok := m.Body.(*bmp.BMPInitiation); ok {
		for _, info := range initiation.Info {
			if text, ok := info.(*bmp.BMPInfoTLVString); ok && text.Type == bmp.BMP_INIT_TLV_TYPE_SYS_NAME {
				words := strings.FieldsFunc(text.Value, func(r rune) bool { return !unicode.IsGraphic(r) })
				return fmt.Sprintf("%.255s", strings.TrimSpace(strings.Join(words, " ")))
			}
		}
	}
	return ""
}

func (s *Station) connect(conn net.Conn, address, name string) *router {
	key := [2]string{address, name}
	r := s.routers[key]
	if r == nil {
		r = newRouter(s, cmp.Or(name, address), func() { delete(s.routers, key) })
		s.routers[key] = r
	}
	r.connect(conn)
	return r
}
