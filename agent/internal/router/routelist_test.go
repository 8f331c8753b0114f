package router

import (
	"slices"
	"testing"

	"github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/internal/bgpfeed"
)

func TestRouteListGivesBackWhatItPacked(t *testing.T) {
	targets := make([]dataplane.Target, 200)
	var list routeList
	var want, got []dataplane.Route
	for i, prefix := range bgpfeed.Generate(5000) {
		want = append(want, dataplane.Route{Table: uint32(1 + i%3), Prefix: prefix, Target: &targets[i%len(targets)]})
		list.add(want[i])
	}
	err := list.each(func(route dataplane.Route) error {
		got = append(got, route)
		return nil
	})
	if err != nil || !slices.Equal(got, want) || len(list.packed) > 12*len(want) {
		t.Errorf("%d routes in %d bytes came back as %d: %v", len(want), len(list.packed), len(got), err)
	}
}
