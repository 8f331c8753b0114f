package adjacency

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"
)

func (r *Reading) queryBIRD(ctx context.Context, c Console) {
	var sessions []Session
	var unread []string
	err := c.Talk(ctx, "run/bird/bird.ctl", func(conn io.ReadWriter) (err error) {
		b := bird{out: conn, in: bufio.NewReader(io.LimitReader(conn, longestAnswer))}
		sessions, err = b.sessions()
		unread = b.unread
		return err
	})
	if err != nil {
		r.miss(err, "bird", "BFD", "BGP", "OSPFv2", "OSPFv3")
		return
	}
	for _, protocol := range unread {
		r.cannotRead(protocol)
	}
	if r.Sessions = sessions; slices.ContainsFunc(sessions, func(s Session) bool { return s.Timeless }) {
		r.BlindSpots = append(r.BlindSpots, "BIRD does not tell whether an OSPF adjacency went down and came back")
	}
}

// bird is a connection to BIRD's control socket.
type bird struct {
	out io.Writer
	in  *bufio.Reader
	// now is BIRD's time, in seconds, from before any session was read.
	now float64
	// unread are the protocols that run and have neighbours, which nothing here can read.
	unread []string
}

// answer reads the lines of one, each split into words. A line begins with a
// code and "-", or with a space; the last has a code and a space.
func (b *bird) answer() (lines [][]string, err error) {
	for {
		line, err := b.in.ReadString('\n')
		if err != nil {
			return nil, err
		}
		if line[0] == ' ' || len(line) < len("0000 ") {
			lines = append(lines, strings.Fields(line))
			continue
		}
		code, last, text := line[:4], line[4] == ' ', line[5:]
		if code >= "8000" {
			return nil, errors.New(strings.TrimSpace(text))
		}
		if lines = append(lines, strings.Fields(text)); last {
			return lines, nil
		}
	}
}

func (b *bird) ask(command string) (lines [][]string, err error) {
	if _, err = fmt.Fprintln(b.out, command); err == nil {
		lines, err = b.answer()
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", command, err)
	}
	return lines, nil
}

// begin has times shown in seconds, whatever the configuration says.
func (b *bird) begin() error {
	if _, err := b.answer(); err != nil { // the greeting
		return err
	}
	if _, err := b.ask(`timeformat "%s.%3f"`); err != nil {
		return err
	}
	status, err := b.ask("show status")
	if err != nil {
		return err
	}
	for _, words := range status {
		if now, found := strings.CutPrefix(strings.Join(words, " "), "Current server time is "); found {
			b.now, err = strconv.ParseFloat(now, 64)
			return err
		}
	}
	return errors.New("it does not tell the time")
}

func (b *bird) age(since string) (time.Duration, error) {
	at, err := strconv.ParseFloat(since, 64)
	return max(time.Duration((b.now-at)*float64(time.Second)), 0), err
}

func (b *bird) sessions() (sessions []Session, err error) {
	if err := b.begin(); err != nil {
		return nil, err
	}
	lines, err := b.ask("show protocols all")
	if err != nil {
		return nil, err
	}
	for _, words := range lines {
		var more []Session
		switch {
		case len(words) == 3 && words[0] == "Neighbor" && words[1] == "address:" && len(sessions) > 0:
			s := &sessions[len(sessions)-1]
			s.Address, s.Port, _ = strings.Cut(words[2], "%")
		case len(words) < 5: // a protocol has a name, a kind, a table, a state and a time
		case words[1] == "BGP" && slices.Contains([]string{"up", "start", "stop", "flush", "down"}, words[3]):
			s := Session{Protocol: "BGP", Peer: words[0], State: words[3]}
			if len(words) > 5 {
				s.State = words[5]
			}
			s.Up = s.State == "Established"
			s.Uptime, err = b.age(words[4])
			more = []Session{s}
		case words[1] == "OSPF" && words[3] == "up":
			more, err = b.ospf(words[0])
		case words[1] == "BFD" && words[3] == "up":
			more, err = b.bfd(words[0])
		case (words[1] == "Babel" || words[1] == "RIP") && words[3] == "up" && !slices.Contains(b.unread, words[1]):
			b.unread = append(b.unread, words[1])
		}
		if err != nil {
			return nil, err
		}
		sessions = append(sessions, more...)
	}
	return sessions, nil
}

func (b *bird) ospf(name string) (sessions []Session, err error) {
	lines, err := b.ask("show ospf neighbors '" + name + "'")
	for _, words := range lines {
		if len(words) != 6 { // router id, priority, state, dead time, interface, address
			continue
		}
		s := Session{Protocol: "OSPFv2", Peer: words[0] + "%" + words[4], Port: words[4], Address: words[5], Timeless: true}
		if strings.Contains(s.Address, ":") {
			s.Protocol = "OSPFv3"
		}
		s.State, _, _ = strings.Cut(words[2], "/")
		s.Up = s.State == "Full"
		sessions = append(sessions, s)
	}
	return sessions, err
}

func (b *bird) bfd(name string) (sessions []Session, err error) {
	lines, err := b.ask("show bfd sessions '" + name + "'")
	for _, words := range lines {
		if len(words) != 6 { // address, interface, state, time, interval, timeout
			continue
		}
		s := Session{Protocol: "BFD", Peer: words[0], Address: words[0], State: words[2], Up: words[2] == "Up"}
		if words[1] != "---" {
			s.Peer, s.Port = s.Peer+"%"+words[1], words[1]
		}
		if s.Uptime, err = b.age(words[3]); err != nil {
			return nil, err
		}
		sessions = append(sessions, s)
	}
	return sessions, err
}
