package bgproute

import "fmt"

// Faults tells of the bad messages of one file or connection, up to a limit.
type Faults struct {
	// Name is the file's or the sender's.
	Name   string
	Notice func(error)
	Count  int
}

const shownFaults = 10

// Skip tells of a message that is left out. Those after it can still be read.
func (f *Faults) Skip(offset int64, err error) {
	if f.Count++; f.Count <= shownFaults {
		f.Notice(fmt.Errorf("%s: at offset %d: %w; it is skipped", f.Name, offset, err))
	}
	if f.Count == shownFaults+1 {
		f.Notice(fmt.Errorf("%s: at offset %d: more malformed messages follow, and are skipped without a word", f.Name, offset))
	}
}

// Stop tells of a fault after which nothing can be read.
func (f *Faults) Stop(offset int64, err error) {
	f.Count++
	f.Notice(fmt.Errorf("%s: at offset %d: %w", f.Name, offset, err))
}
