package kernel

import (
	"net/netip"
	"testing"
)

func TestOnlyADeletionThatMayOverlapWaits(t *testing.T) {
	var n newcomers
	n.add(netip.MustParsePrefix("10.1.0.0/16"))
	for deleted, want := range map[string]bool{"10.0.0.0/8": true, "10.1.2.0/24": true, "10.1.0.0/16": false, "10.2.0.0/16": false} {
		if got := n.mayOverlap(netip.MustParsePrefix(deleted)); got != want {
			t.Errorf("%s: %v", deleted, got)
		}
	}
	for range mostChanges {
		n.add(netip.MustParsePrefix("192.0.2.0/24"))
	}
	n.add(netip.MustParsePrefix("10.2.0.0/15"))
	if !n.mayOverlap(netip.MustParsePrefix("10.2.0.0/16")) || len(n.prefixes) > mostChanges {
		t.Errorf("a prefix beyond the %d that are kept was overlooked", len(n.prefixes))
	}
}
