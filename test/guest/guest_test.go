// Package guest runs tests on Debian's kernels, under QEMU, for the features
// that the machine's own kernel may lack.
package guest

import (
	"flag"
	"os"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/vroom-net/vroom/internal/setup"
)

var (
	debian12 = flag.Bool("debian12", false, "also test on Debian 12's kernel")
	only     = flag.String("packages", "", "run only the packages whose paths match this `regexp` in the guest")
)

// A job is tests of one package that must pass in the guest. A skip is a failure.
type job struct {
	// dir is relative to the repository's root.
	dir string
	// tests are the full names of tests or subtests.
	tests []string
}

// underVRFs is the share of the conformance suite that there is time for.
var underVRFs = []string{
	"TestKernelHasVRFs", "TestPortsChangeVRFs/kernel", "TestEachKindOfPacket/kernel", "TestRandomChangesAgainstLinux/kernel/seed0",
}

func TestDebian13(t *testing.T) {
	runInGuest(t, "trixie", 10*time.Minute,
		job{"tunnel", []string{"TestAgainstKernelGretap"}},
		job{"dataplane/internal/conformance", underVRFs},
		job{"test/guest/inside", []string{"TestMigration"}},
	)
}

// Its kernel has no PAGEMAP_SCAN and no tcx, and an older BPF verifier.
func TestDebian12(t *testing.T) {
	if !*debian12 {
		t.Skip("needs -debian12")
	}
	runInGuest(t, "bookworm", 15*time.Minute,
		job{"tunnel", []string{"TestAgainstKernelGretap", "TestEveryKindOfFrameCrosses", "TestHoldAndRelease", "TestAdoption"}},
		job{"dataplane/internal/conformance", []string{"TestEachKindOfPacket", "TestEachKindOfRoute", "TestPseudowire", "TestPortsChangeVRFs", "TestCutoverOnTheShorterWays/kernel_behind_NICs"}},
		job{"test/guest/inside", []string{"TestDoctor", "TestMigration"}},
	)
}

func runInGuest(t *testing.T, suite string, limit time.Duration, jobs ...job) {
	if os.Geteuid() != 0 {
		t.Fatal("building a guest needs root")
	}
	wanted, err := regexp.Compile(*only)
	must(t, err)
	if jobs = slices.DeleteFunc(jobs, func(j job) bool { return !wanted.MatchString(j.dir) }); len(jobs) == 0 {
		t.Fatalf("no package matches %q", *only)
	}
	cache := setup.Cache{Dir: setup.DefaultDir(), Progress: t.Output()}
	guest, err := cache.Custom(t.Context(), "guest-"+suite, os.DirFS("."))
	must(t, err)
	transcript := boot(t, guest, packPayload(t, cache, jobs), limit)
	for _, j := range jobs {
		t.Run(j.dir, func(t *testing.T) { relay(t, readOutcome(t, j, transcript)) })
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
