package controlplane

import (
	"errors"
	"io"
	"os"
	"strings"
)

// logPath takes the daemons' output. It is in the container, so it moves.
const logPath = "var/log/vroom.log"

// ReadLog reads the daemons' output from offset on, and returns 0 at its end.
// It also works after they have ended.
func (c *Container) ReadLog(buffer []byte, offset int64) (n int, err error) {
	err = c.undisturbed(func() (err error) {
		n, err = c.spec.ReadLog(buffer, offset)
		return err
	})
	return n, err
}

// ReadLog is that of Container, for daemons that have failed to start.
func (s Spec) ReadLog(buffer []byte, offset int64) (int, error) {
	log, err := os.OpenInRoot(s.upperDir(), logPath)
	if err != nil {
		return 0, err
	}
	defer log.Close()
	n, err := log.ReadAt(buffer, offset)
	if errors.Is(err, io.EOF) {
		return n, nil
	}
	return n, err
}

// logQuote sets off what a message quotes from the log.
const logQuote = "; its log ends: "

// WithoutLog cuts a message off where it begins to quote the daemons' log,
// which may in turn quote a password.
func WithoutLog(message string) string {
	message, _, _ = strings.Cut(message, logQuote)
	return message
}

// lastWords returns the end of the log, to end a message with.
func (c *Container) lastWords() string {
	log, err := os.OpenInRoot(c.spec.upperDir(), logPath)
	if err != nil {
		return "; it left no log"
	}
	defer log.Close()
	const tail, wanted = 2048, 2
	if size, err := log.Seek(0, io.SeekEnd); err == nil {
		_, _ = log.Seek(max(0, size-tail), io.SeekStart)
	}
	text, _ := io.ReadAll(io.LimitReader(log, tail))
	lines := strings.Split(strings.TrimSpace(string(text)), "\n")
	return logQuote + strings.Join(lines[max(0, len(lines)-wanted):], "; ")
}
