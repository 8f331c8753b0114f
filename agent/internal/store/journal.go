package store

import (
	"net/netip"
	"slices"

	"github.com/vroom-net/vroom/migrate"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/tunnel"
)

// Entry is the stored form of a migrate.Entry.
type Entry struct {
	Record    Message[pb.Migration, *pb.Migration]           `json:"record"`
	Request   Message[pb.MigrateRequest, *pb.MigrateRequest] `json:"request"`
	Handover  Message[pb.Handover, *pb.Handover]             `json:"handover"`
	Target    netip.Addr                                     `json:"target"`
	Offered   bool                                           `json:"offered,omitempty"`
	Revoked   bool                                           `json:"revoked,omitempty"`
	Committed bool                                           `json:"committed,omitempty"`
	Step      tunnel.Step                                    `json:"step,omitempty"`
	Removing  bool                                           `json:"removing,omitempty"`
	Counters  []Message[pb.PortCounters, *pb.PortCounters]   `json:"counters,omitempty"`
	Closed    bool                                           `json:"closed,omitempty"`
}

// Baseline is the stored form of a verdict's first reading.
type Baseline = Message[pb.Baseline, *pb.Baseline]

// Baselines holds those of the open migrations, by id.
func (s *Store) Baselines() Table[Baseline] { return Table[Baseline]{s.db, "baselines"} }

// TrimJournal keeps the open entries, and of the closed ones the latest few of
// each kind. Ids begin with the time, so they sort by it.
func (s *Store) TrimJournal(migrations, dryRuns int) error {
	// Read apart from the write, for which a commit in a freeze may have to wait.
	entries, err := s.Journal.All()
	if err != nil {
		return err
	}
	var doomed []string
	for _, e := range slices.Backward(entries) {
		room := &migrations
		if e.Request.Value.GetDryRun() {
			room = &dryRuns
		}
		switch {
		case !e.Closed:
		case *room > 0:
			*room--
		default:
			doomed = append(doomed, e.Record.Value.GetId())
		}
	}
	if len(doomed) == 0 {
		return nil
	}
	return s.Journal.deleteAll(doomed)
}

// EntryOf returns the stored form. A closed entry drops the handover, which has
// the router's configuration and its passwords.
func EntryOf(e migrate.Entry) Entry {
	if e.Closed {
		e.Handover = nil
	}
	return Entry{Wrap(e.Record), Wrap(e.Request), Wrap(e.Handover), e.Target, e.Offered, e.Revoked, e.Committed, e.Step, e.Removing, WrapAll(e.Counters), e.Closed}
}

// Load returns the entry that was stored.
func (e Entry) Load() migrate.Entry {
	return migrate.Entry{
		Record: e.Record.Value, Request: e.Request.Value, Handover: e.Handover.Value, Target: e.Target,
		Offered: e.Offered, Revoked: e.Revoked, Committed: e.Committed, Step: e.Step, Removing: e.Removing, Counters: Values(e.Counters), Closed: e.Closed,
	}
}
