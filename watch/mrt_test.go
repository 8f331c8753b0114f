package watch

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/osrg/gobgp/v4/pkg/packet/mrt"
)

// heard is what a watch has said.
type heard struct {
	reports []Report
	notices []string
	err     error
}

func (h heard) gists() (lines []string) {
	for _, r := range h.reports {
		lines = append(lines, strings.Join(strings.Fields(fmt.Sprint(r.Category, " ", r.Cause, " ", r.Prefixes, " ", r.Routers)), " "))
	}
	return lines
}

func (h heard) expect(t *testing.T, gists []string, notices ...string) {
	t.Helper()
	if diff := cmp.Diff(gists, h.gists()); diff != "" {
		t.Errorf("reports (-want +got):\n%s", diff)
	}
	if !slices.EqualFunc(h.notices, notices, strings.Contains) {
		t.Errorf("notices: got %q, want %q", h.notices, notices)
	}
}

func writeFiles(t testing.TB, contents ...[]byte) (paths []string) {
	dir := t.TempDir()
	for i, content := range contents {
		paths = append(paths, filepath.Join(dir, fmt.Sprint("file", i)))
		if err := os.WriteFile(paths[i], content, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return paths
}

func replayFiles(t testing.TB, paths ...string) (h heard) {
	o := Options{MRT: paths, Notice: func(err error) { h.notices = append(h.notices, err.Error()) }}
	h.err = Run(t.Context(), o, func(r Report) { h.reports = append(h.reports, r) })
	return h
}

func replay(t testing.TB, files ...[]byte) heard { return replayFiles(t, writeFiles(t, files...)...) }

func gzipped(b []byte) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	must(w.Write(b))
	w.Close()
	return out.Bytes()
}

var sixes = []netip.Prefix{netip.MustParsePrefix("2001:db8:1::/48"), netip.MustParsePrefix("2001:db8:2::/48")}

// morning has a dump, and then a withdrawal at one exit, a reset and a withdrawal at both.
func morning() (rib, updates []byte) {
	return dump(0, append(table(0, 20), sixes...), ispA, ispB), slices.Concat(
		ispA.mrt(0, ispA.withdraw(table(0, 2))),
		ispB.mrtState(1000, mrt.ESTABLISHED, mrt.IDLE), ispB.mrtState(1010, mrt.IDLE, mrt.CONNECT), ispB.mrtState(1020, mrt.OPENCONFIRM, mrt.ESTABLISHED),
		ispB.mrt(1030, ispB.announce(table(0, 20))), ispB.mrt(1030, ispB.announce(sixes)),
		ispA.mrt(2000, ispA.withdraw(sixes[:1])), ispB.mrt(2010, ispB.withdraw(sixes[:1])))
}

var morningReports = []string{"single_external 2 [192.0.2.1]", "transient session_reset 22 [192.0.2.2]", "reachability_loss 1 [192.0.2.1 192.0.2.2]"}

func TestMRTFilesAreMergedOnTheirOwnClock(t *testing.T) {
	rib, updates := morning()
	for name, h := range map[string]heard{
		"two files":    replay(t, rib, updates),
		"out of order": replay(t, updates, rib),
		"one file":     replay(t, slices.Concat(rib, updates)),
		"gzip":         replay(t, gzipped(rib), gzipped(updates)),
		"bzip2":        replayFiles(t, "testdata/morning.mrt.bz2"),
	} {
		t.Run(name, func(t *testing.T) {
			h.expect(t, morningReports)
			if last := h.reports[2]; h.err != nil || !last.Start.Equal(epoch.Add(2000*time.Second)) || !last.Pending || h.reports[1].Pending {
				t.Errorf("%v, %+v", h.err, h.reports)
			}
		})
	}
}

func TestMRTVariants(t *testing.T) {
	old, several, core := ispA, ispA, speaker{address: netip.MustParseAddr("192.0.2.3"), as: ownAS}
	old.option.Use2ByteAS, several.option = true, addPath
	rib := dump(0, table(0, 10), ispA)
	extended := record(5, mrt.BGP4MP_ET, mrt.MESSAGE_AS4, slices.Concat([]byte{0, 1, 0, 0}, ispA.mrtHead(), ispA.withdraw(table(0, 1))))
	loss := []string{"reachability_loss 1 [192.0.2.1]"}

	replay(t, rib, extended).expect(t, loss)
	replay(t, rib, slices.Concat(old.mrt(1, old.announce(table(0, 5))), old.mrt(1, old.withdraw(table(0, 1))))).expect(t, loss)
	// The second best path takes over.
	replay(t, rib, slices.Concat(several.mrt(1, several.announce(table(0, 1))), several.mrt(1, several.announce(table(0, 1), 65001, 7)),
		several.mrt(200, several.withdraw(table(0, 1))))).expect(t, []string{"distant 1 [192.0.2.1]"})
	replay(t, ispA.mrt(0, ispA.announce(table(0, 10))), ispA.mrt(100, ispA.withdraw(table(0, 1)))).expect(t, loss, "no table dump before them")
	replay(t, rib, dump(7200, table(0, 10), ispA)).expect(t, nil)
	if h := replay(t, rib, dump(7200, table(1, 10), ispA)); len(h.reports) != 1 || !h.reports[0].Gap {
		t.Errorf("a later dump that lacks a prefix gave %+v", h)
	}
	// A reset of the monitor's own session is none of the network's.
	replay(t, slices.Concat(core.mrt(0, core.announce(table(0, 10), 65001)), core.mrtState(100, mrt.ESTABLISHED, mrt.IDLE),
		core.mrtState(300, mrt.OPENCONFIRM, mrt.ESTABLISHED), core.mrt(300, core.announce(table(1, 10), 65001)), core.mrt(301, endOfRIB)),
	).expect(t, []string{"reachability_loss 1 [192.0.2.3]"}, "no table dump", "lost its session with 192.0.2.3 at 2024-05-01 00:01:40 UTC")
}

func TestDamagedMRTIsNamedWithItsOffset(t *testing.T) {
	rib, updates := morning()
	sound := ispA.mrt(0, ispA.announce(table(5, 6)))
	bad := slices.Clone(sound)
	bad[len(bad)-4] = 99 // the prefix's length
	at := fmt.Sprintf("file2: at offset %d: ", len(sound))
	packed := gzipped(slices.Concat(sound, sound))
	for want, content := range map[string][]byte{
		at + "the file is cut short, 5 bytes into a record's header":   slices.Concat(sound, sound[:5]),
		at + "the file is cut short, 20 bytes into a record of":        slices.Concat(sound, sound[:20]),
		at + "a malformed record":                                      slices.Concat(sound, bad, sound),
		at + "a record has type 11":                                    slices.Concat(sound, record(0, mrt.OSPFv2, mrt.MESSAGE, nil)),
		"file2: at offset 0: this is no MRT record":                    []byte("<html>404 Not Found</html>"),
		"file2: at offset 0: this table dump is in the format":         record(0, mrt.TABLE_DUMP, mrt.MESSAGE, nil),
		fmt.Sprintf("at offset %d: the file is cut", 2*len(sound)):     packed[:len(packed)-3],
		"file2: at offset 0: a RIB record names peer 0, and the index": dump(0, table(0, 1), ispA)[len(dump(0, nil, ispA)):],
	} {
		h := replay(t, rib, updates, content)
		if h.expect(t, morningReports, want); h.err == nil || !strings.HasSuffix(h.err.Error(), "file2 could not be read in full") {
			t.Errorf("%s: the error is %v", want, h.err)
		}
	}
}

func TestADumpThatIsCutShortWithdrawsNothing(t *testing.T) {
	later := dump(7200, table(0, 10), ispA)
	replay(t, dump(0, table(0, 10), ispA), later[:len(later)/2]).expect(t, nil, "cut short")
}

func FuzzMRT(f *testing.F) {
	rib, updates := morning()
	several := ispA
	several.option = addPath
	f.Add(slices.Concat(dump(0, append(table(0, 1), sixes[0]), ispA), updates))
	f.Add(rib[:100])
	f.Add(gzipped(updates))
	f.Add(several.mrt(0, several.announce(table(0, 2))))
	f.Fuzz(func(t *testing.T, content []byte) {
		h := replay(t, content)
		if h.err != nil && !slices.ContainsFunc(h.notices, func(n string) bool { return strings.Contains(n, "at offset") }) {
			t.Errorf("%v, and no offset in %q", h.err, h.notices)
		}
	})
}
