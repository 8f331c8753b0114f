//go:build guest

package conformance

import (
	"testing"

	"github.com/vroom-net/vroom/internal/vrf"
)

// Without them, the guest would only test the fallback again.
func TestKernelHasVRFs(t *testing.T) { check(t, vrf.Probe()) }
