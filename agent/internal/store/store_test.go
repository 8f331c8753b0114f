package store

import (
	"compress/gzip"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"google.golang.org/protobuf/testing/protocmp"

	"github.com/vroom-net/vroom/migrate"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/tunnel"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, path string) *Store {
	t.Helper()
	s, err := Open(path)
	must(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

// contents is all that a state file holds.
type contents struct {
	Routers     []Router
	Cables      []Cable
	Journal     []migrate.Entry
	Generations []uint64
}

// sample sets every field that format 1 has.
func sample() contents {
	h1, h2 := Location{"h1", netip.MustParseAddr("192.0.2.1")}, Location{"h2", netip.MustParseAddr("192.0.2.2")}
	far := FarEnd{Location: h1, Move: &Move{Migration: "m1", To: h2, Pointed: true}}
	spec := &pb.RouterSpec{
		Name: "r1", Daemon: "frr", Dataplane: "xdp", Files: []*pb.File{{Path: "/etc/frr/frr.conf", Content: []byte("password secret\n")}},
		Ports: []*pb.Port{{Name: "eth1", Mtu: 1500, Link: &pb.Port_Pseudowire{Pseudowire: &pb.Pseudowire{Host: "h1", Router: "r2", Port: "eth1"}}}},
	}
	counters := []*pb.PortCounters{{Port: "eth1", RxPackets: 1 << 60}}
	return contents{
		Routers: []Router{{
			Spec: Wrap(spec), UID: "u1", Generation: 7, Transient: true, Slot: 1, Retiring: "kernel", FarEnds: map[string]FarEnd{"eth1": far},
			Counters: WrapAll(counters),
			Arrival:  &Arrival{Migration: "m2", Source: h1, Ready: true, Committed: true, Alone: true, Forced: true},
		}},
		Cables: []Cable{{Spec: Wrap(&pb.Cable{Interface: "enp1s0", Mtu: 1500}), Far: far}},
		Journal: []migrate.Entry{{
			Record:   &pb.Migration{Id: "m3", Router: "r1", From: "h2", To: "h1", Result: pb.Result_RESULT_UNFINISHED},
			Request:  &pb.MigrateRequest{Router: "r1", To: "h1", PauseAt: []string{"eth1"}},
			Handover: &pb.Handover{Migration: "m3", Spec: spec, Uid: "u1", Generation: 8}, Target: h1.Address,
			Offered: true, Committed: true, Revoked: true, Step: tunnel.Yield, Removing: true, Counters: counters,
		}, {
			Record: &pb.Migration{Id: "m4", Result: pb.Result_RESULT_DONE}, Closed: true,
		}},
		Generations: []uint64{7},
	}
}

func write(t *testing.T, path string, c contents) {
	t.Helper()
	s := open(t, path)
	must(t, s.Routers.Put("r1", c.Routers[0]))
	must(t, s.Cables.Put("enp1s0", c.Cables[0]))
	must(t, s.Generations.Put("u1", c.Generations[0]))
	for _, e := range c.Journal {
		must(t, s.Journal.Put(e.Record.GetId(), EntryOf(e)))
	}
	must(t, s.Close())
}

func wantSample(t *testing.T, path string) {
	t.Helper()
	s := open(t, path)
	got := contents{Routers: all(t, s.Routers), Cables: all(t, s.Cables), Generations: all(t, s.Generations)}
	for _, e := range all(t, s.Journal) {
		got.Journal = append(got.Journal, e.Load())
	}
	if diff := cmp.Diff(sample(), got, protocmp.Transform(), cmpopts.EquateComparable(netip.Addr{})); diff != "" {
		t.Errorf("-want +got:\n%s", diff)
	}
}

func all[T any](t *testing.T, table Table[T]) []T {
	t.Helper()
	records, err := table.All()
	must(t, err)
	return records
}

func TestRecordsOutlastTheAgent(t *testing.T) {
	path := filepath.Join(t.TempDir(), "state.db")
	write(t, path, sample())
	wantSample(t, path)
}

// The file is sample() as the first release stored it, and is never made anew.
func TestFormat1StillOpens(t *testing.T) {
	kept, err := os.Open("testdata/format1.db.gz")
	must(t, err)
	defer kept.Close()
	unpacked, err := gzip.NewReader(kept)
	must(t, err)
	content, err := io.ReadAll(unpacked)
	must(t, err)
	path := filepath.Join(t.TempDir(), "state.db")
	must(t, os.WriteFile(path, content, 0o600))
	wantSample(t, path)
}

func TestNewerFormatIsRefusedUntouched(t *testing.T) {
	path := filepath.Join(t.TempDir(), "state.db")
	s := open(t, path)
	meta := Table[int]{s.db, "meta"}
	if stamped := all(t, meta); !slices.Equal(stamped, []int{version}) {
		t.Errorf("a new file has the versions %v", stamped)
	}
	must(t, meta.Put("version", version+1))
	must(t, s.Close())
	before, err := os.ReadFile(path)
	must(t, err)
	if _, err := Open(path); err == nil || !strings.Contains(err.Error(), "a newer vroom wrote") {
		t.Errorf("got %v", err)
	}
	if after, _ := os.ReadFile(path); !slices.Equal(before, after) {
		t.Error("the file has changed")
	}
}

func TestOneAgentAtATime(t *testing.T) {
	path := filepath.Join(t.TempDir(), "state.db")
	open(t, path)
	if _, err := Open(path); err == nil || !strings.Contains(err.Error(), "another agent") {
		t.Errorf("got %v", err)
	}
}

func TestClosedEntryKeepsNoPasswords(t *testing.T) {
	e := sample().Journal[0]
	e.Closed = true
	if handover := EntryOf(e).Load().Handover; handover != nil {
		t.Errorf("it has %v", handover)
	}
}

func TestDryRunsDisplaceNoMigration(t *testing.T) {
	s := open(t, filepath.Join(t.TempDir(), "state.db"))
	for _, id := range []string{"1 open", "2", "3", "4", "5 dry", "6 dry", "7 dry"} {
		must(t, s.Journal.Put(id, EntryOf(migrate.Entry{
			Record: &pb.Migration{Id: id}, Request: &pb.MigrateRequest{DryRun: strings.HasSuffix(id, "dry")}, Closed: !strings.HasSuffix(id, "open"),
		})))
	}
	must(t, s.TrimJournal(2, 1))
	var left []string
	for _, e := range all(t, s.Journal) {
		left = append(left, e.Record.Value.GetId())
	}
	if !slices.Equal(left, []string{"1 open", "3", "4", "7 dry"}) {
		t.Errorf("left are %q", left)
	}
}
