package doctor

import (
	"context"
	"errors"
	"net"
	"os"
	"os/exec"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/vroom-net/vroom/controlplane"
	"github.com/vroom-net/vroom/internal/setup"
)

func TestMain(m *testing.M) {
	controlplane.Reexec()
	m.Run()
}

func TestMissingCRIUIsFound(t *testing.T) {
	if found, err := probeCRIU(t.TempDir())(t.Context()); err == nil {
		t.Errorf("found %s in an empty folder", found)
	}
}

func TestRunGradesAndSkips(t *testing.T) {
	broken := plain(func() error { return errors.New("no") })
	got := Run(t.Context(), []Check{
		{Name: "a", Probe: func(context.Context) (string, error) { return "4.1", nil }, Lost: "x", Fix: "y"},
		{Name: "b", Probe: broken, Optional: true, Lost: "x", Fix: "y"},
		{Name: "c", Probe: broken, Gate: true, Lost: "x", Fix: "y"},
		{Name: "d", Probe: broken},
	})
	want := []Finding{{"a", OK, "4.1", "", ""}, {"b", Warning, "no", "x", "y"}, {"c", Failed, "no", "x", "y"}, {"d", Skipped, "needs c", "", ""}}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestProbesAgreeWithIPAndLeaveNothing(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("needs root")
	}
	criuRoot, err := setup.Cache{Dir: setup.DefaultDir()}.CRIU(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	scratch := t.TempDir()
	t.Setenv("TMPDIR", scratch)
	traces := func() []any {
		links, _ := net.Interfaces()
		network, _ := os.Readlink("/proc/self/ns/net")
		mounts, _ := os.Readlink("/proc/self/ns/mnt")
		files, _ := os.ReadDir(scratch)
		return []any{links, network, mounts, len(files)}
	}
	witnesses := map[string][]string{
		"veth":   {"link", "add", "type", "veth"},
		"bridge": {"link", "add", "type", "bridge"},
		"VRF":    {"link", "add", "v", "type", "vrf", "table", "1"},
		"gretap": {"link", "add", "g", "type", "gretap", "remote", "127.0.0.2"},
		"tap":    {"tuntap", "add", "t", "mode", "tap"},
	}
	before := traces()
	for _, f := range Run(t.Context(), Checks(setup.Cache{Dir: scratch}, criuRoot)) {
		if f.Status == Failed || f.Status == Warning && (f.Lost == "" || f.Fix == "") {
			t.Errorf("%+v", f)
		}
		if args, ok := witnesses[f.Name]; ok {
			output, err := exec.Command("unshare", append([]string{"--net", "ip"}, args...)...).CombinedOutput()
			if (err == nil) != (f.Status == OK) {
				t.Errorf("%s is %s, but ip says %v: %s", f.Name, f.Status, err, output)
			}
		}
	}
	if diff := cmp.Diff(before, traces()); diff != "" {
		t.Error(diff)
	}
}
