package adjacency

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"
)

// Console reaches a router's daemons by their own sockets. That takes
// milliseconds, where vtysh takes a tenth of a second to start.
type Console interface {
	// Talk runs f on a connection to a unix socket, named from the router's root.
	Talk(ctx context.Context, socket string, f func(io.ReadWriter) error) error
	// Glob lists the files that match a pattern, both named from the router's root.
	Glob(pattern string) ([]string, error)
	// Clock is the router's monotonic time.
	Clock() (time.Duration, error)
}

// longestAnswer leaves room for the BGP neighbours of a large route server.
const longestAnswer = 64 << 20

// unknown are FRR's daemons that have neighbours, and that nothing here can read.
var unknown = []string{"babeld", "eigrpd", "fabricd", "ldpd", "nhrpd", "pim6d", "pimd", "ripd", "ripngd", "vrrpd"}

// Query reads the sessions of "frr" or "bird". A daemon that does not run has
// none, and one that gives no answer before ctx ends is in Unread.
func Query(ctx context.Context, daemon string, c Console) (Reading, error) {
	r := Reading{Unread: map[string]string{}}
	from, err := c.Clock()
	if err != nil {
		return r, err
	}
	if daemon == "bird" {
		r.queryBIRD(ctx, c)
	} else {
		r.queryFRR(ctx, c)
	}
	to, err := c.Clock()
	r.from, r.to = from.Seconds(), to.Seconds()
	r.sort()
	return r, err
}

// miss records why a daemon told nothing of its protocols.
func (r *Reading) miss(err error, daemon string, protocols ...string) {
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ECONNREFUSED) {
		return // it does not run
	}
	for _, protocol := range protocols {
		if r.Unread[protocol] = fmt.Sprintf("%s: %v", daemon, err); errors.Is(err, context.DeadlineExceeded) {
			r.Unread[protocol] = daemon + " did not answer in time"
		}
	}
}

func (r *Reading) cannotRead(what string) {
	r.BlindSpots = append(r.BlindSpots, "the neighbours of "+what+" are not read")
}

func vtySocket(daemon string) string { return "run/frr/" + daemon + ".vty" }

func (r *Reading) queryFRR(ctx context.Context, c Console) {
	var mu sync.Mutex
	var wg sync.WaitGroup
	for _, p := range protocols {
		wg.Go(func() {
			var sessions []Session
			err := c.Talk(ctx, vtySocket(p.daemon), func(conn io.ReadWriter) (err error) {
				sessions, err = p.ask(conn)
				return err
			})
			mu.Lock()
			defer mu.Unlock()
			if err != nil {
				r.miss(err, p.daemon, p.name)
				return
			}
			r.Sessions = append(r.Sessions, sessions...)
		})
	}
	// Each of ospfd_instances is a daemon with a socket of its own.
	sockets, err := c.Glob(vtySocket("ospfd-*"))
	if err != nil {
		r.cannotRead("any numbered instance of ospfd")
	}
	daemons := slices.Clone(unknown)
	for _, socket := range sockets {
		daemons = append(daemons, strings.TrimSuffix(path.Base(socket), ".vty"))
	}
	for _, daemon := range daemons {
		if c.Talk(ctx, vtySocket(daemon), func(io.ReadWriter) error { return nil }) == nil {
			r.cannotRead(daemon)
		}
	}
	wg.Wait()
}

// ask speaks to a daemon as vtysh does: a command ends with a zero byte, and
// its answer with three and the command's status.
func (p protocol) ask(conn io.ReadWriter) ([]Session, error) {
	in := bufio.NewReader(io.LimitReader(conn, longestAnswer))
	var answers bytes.Buffer
	for _, command := range append([]string{"enable"}, p.commands...) {
		if _, err := io.WriteString(conn, command+"\x00"); err != nil {
			return nil, err
		}
		answer, err := in.ReadBytes(0)
		var end [3]byte
		if err == nil {
			_, err = io.ReadFull(in, end[:])
		}
		if err != nil {
			return nil, err
		}
		if answer = answer[:len(answer)-1]; end[2] != 0 && !json.Valid(answer) {
			return nil, fmt.Errorf("it refused %q: %s", command, bytes.TrimSpace(answer))
		}
		answers.Write(answer)
	}
	if len(bytes.TrimSpace(answers.Bytes())) == 0 { // the daemon runs, and is not configured
		return nil, nil
	}
	return p.parse(json.NewDecoder(&answers))
}
