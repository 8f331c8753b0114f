//go:build soak

package guest

import (
	"os/exec"
	"strings"
	"testing"
	"time"
)

// All that the conformance suite asks of the kernel backend, under VRF devices.
func TestConformanceUnderVRFs(t *testing.T) {
	suite := job{dir: "dataplane/internal/conformance", tests: []string{"TestKernelHasVRFs"}}
	list := exec.CommandContext(t.Context(), "go", "test", "-list", "^Test", "./"+suite.dir)
	list.Dir = repository
	names, err := list.Output()
	must(t, err)
	for _, name := range strings.Fields(string(names)) {
		switch {
		case !strings.HasPrefix(name, "Test") || strings.Contains(name, "XDP"):
		case strings.Contains(name, "ShorterWays"):
			suite.tests = append(suite.tests, name+"/kernel_behind_NICs")
		default:
			suite.tests = append(suite.tests, name+"/kernel")
		}
	}
	runInGuest(t, "trixie", 15*time.Minute, suite)
}
