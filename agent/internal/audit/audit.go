// Package audit keeps the record of who has asked an agent for what.
package audit

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"strings"
	"time"

	"golang.org/x/time/rate"
)

const (
	version = 1
	// fileSize and oldFiles bound the log on disk.
	fileSize = 16 << 20
	oldFiles = 4
	// Callers choose the names in an entry, so those are bounded too.
	longestText, mostRouters = 256, 4096
)

// The outcomes that are not gRPC's codes.
const (
	// Started precedes the outcome of a call that changes something, so that
	// the call is on record while it runs, and if the agent dies in it.
	Started = "started"
	Refused = "refused"
)

// Entry is one line. It has no room for what a request or an error says, either
// of which may quote a password.
type Entry struct {
	Version   int       `json:"version"`
	Time      time.Time `json:"time"`
	Caller    string    `json:"caller,omitempty"`
	Role      string    `json:"role,omitempty"`
	From      string    `json:"from"`
	Call      string    `json:"call"`
	Routers   []string  `json:"routers,omitempty"`
	Migration string    `json:"migration,omitempty"`
	To        string    `json:"to,omitempty"`
	Image     string    `json:"image,omitempty"`
	Holder    string    `json:"holder,omitempty"`
	DryRun    bool      `json:"dry_run,omitempty"`
	Outcome   string    `json:"outcome"`
	// Reason is that of a refusal.
	Reason string `json:"reason,omitempty"`
	// Skipped counts the entries left out since the line before.
	Skipped int `json:"skipped,omitempty"`

	// ReadOnly marks a call that any role may make.
	ReadOnly bool `json:"-"`
}

// Log is a file of entries and its forerunners, NAME.1 being the latest.
type Log struct {
	// entries keeps a slow disk out of the calls that are made during a freeze.
	entries chan Entry
	done    chan struct{}

	// The rest belongs to run.
	path        string
	log         *slog.Logger
	file        *os.File
	size, limit int64
	// Strangers and viewers must not be able to push changes out of the log.
	refusals, reads *rate.Limiter
	skipped         int
	failing         bool
}

// Open continues the log at path. Trouble with it later goes to log, and stops
// no call: a full disk must not keep a router from being moved off it.
func Open(path string, log *slog.Logger) (*Log, error) { return open(path, log, fileSize) }

func open(path string, log *slog.Logger, limit int64) (*Log, error) {
	const perSecond, burst = 10, 1000
	l := &Log{
		entries: make(chan Entry, 1024), done: make(chan struct{}), path: path, log: log, limit: limit,
		refusals: rate.NewLimiter(perSecond, burst), reads: rate.NewLimiter(perSecond, burst),
	}
	if err := l.openFile(); err != nil {
		return nil, fmt.Errorf("open the audit log: %w", err)
	}
	go l.run() // until Close
	return l, nil
}

// Record adds an entry.
func (l *Log) Record(e Entry) {
	e.Version, e.Time = version, time.Now().UTC()
	for _, text := range []*string{&e.Caller, &e.Migration, &e.To, &e.Image, &e.Holder, &e.Reason} {
		*text = clip(*text)
	}
	routers := make([]string, min(len(e.Routers), mostRouters))
	if e.Outcome == Refused || e.ReadOnly {
		routers = routers[:min(len(routers), 8)]
	}
	for i := range routers {
		routers[i] = clip(e.Routers[i])
	}
	e.Routers = routers
	l.entries <- e
}

func clip(text string) string { return strings.Clone(text[:min(len(text), longestText)]) }

// Close writes what is pending. Nothing may be recorded after it.
func (l *Log) Close() {
	close(l.entries)
	<-l.done
}

func (l *Log) run() {
	defer close(l.done)
	for e := range l.entries {
		if e.Outcome == Refused && !l.refusals.Allow() || e.Outcome != Refused && e.ReadOnly && !l.reads.Allow() {
			l.skipped++
			continue
		}
		e.Skipped = l.skipped
		err := l.write(e)
		if err == nil {
			l.skipped = 0
		} else if l.skipped++; !l.failing {
			l.log.Error("cannot write the audit log", "error", err)
		}
		l.failing = err != nil
	}
	_ = l.file.Close()
}

func (l *Log) write(e Entry) error {
	line, err := json.Marshal(e)
	if err != nil {
		return err
	}
	line = append(line, '\n')
	if l.size > 0 && l.size+int64(len(line)) > l.limit {
		if err := l.rotate(); err != nil {
			return err
		}
	}
	if _, err := l.file.Write(line); err != nil {
		return errors.Join(err, l.file.Truncate(l.size)) // half a line would spoil the next
	}
	l.size += int64(len(line))
	return nil
}

func (l *Log) rotate() error {
	// If the new file could not be made last time, the old ones have moved already.
	if _, err := os.Lstat(l.path); errors.Is(err, fs.ErrNotExist) {
		return l.openFile()
	}
	for n := oldFiles; n > 0; n-- {
		from := l.path
		if n > 1 {
			from = fmt.Sprintf("%s.%d", l.path, n-1)
		}
		if err := os.Rename(from, fmt.Sprintf("%s.%d", l.path, n)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return l.openFile()
}

func (l *Log) openFile() error {
	file, err := os.OpenFile(l.path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	info, err := file.Stat()
	if err := errors.Join(err, file.Chmod(0o600)); err != nil {
		return errors.Join(err, file.Close())
	}
	_ = l.file.Close()
	l.file, l.size = file, info.Size()
	return nil
}
