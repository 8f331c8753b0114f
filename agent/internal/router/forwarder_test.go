package router

import (
	"fmt"
	"testing"
)

func TestCapacityIsCheckedAhead(t *testing.T) {
	for _, c := range []struct {
		kind   string
		routes uint64
		want   string
	}{
		{"xdp", 4_000_000, "<nil>"},
		{"xdp", 4_000_001, "the xdp data plane holds 4000000 routes, and the router has 4000001"},
		{"kernel", 4_000_001, "<nil>"},
	} {
		if got := fmt.Sprint(checkCapacity(c.kind, c.routes)); got != c.want {
			t.Errorf("%d routes in %s: got %q, want %q", c.routes, c.kind, got, c.want)
		}
	}
}
