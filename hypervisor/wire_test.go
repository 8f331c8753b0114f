package hypervisor

import (
	"maps"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
	"google.golang.org/protobuf/proto"

	"github.com/vroom-net/vroom/dataplane"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

func snapshotOf(t testing.TB, r router) *round {
	m := r.mirror()
	all, err := ask(t.Context(), m, func() *round { return &round{true, true, maps.Clone(m.objects), m.routes.clone()} })
	check(t, err)
	return all
}

func TestLargeRoundSurvivesTheWire(t *testing.T) {
	r := newRouter(t)
	check(t, r.bulk(unix.RTM_NEWROUTE, 60_000, nth4))
	sent := snapshotOf(t, r)
	sent.routes.put(sent.routes.pages[0].key(0), nil)
	var d decoder
	parts, size := 0, 0
	check(t, encodeRound(sent, func(part *request) error {
		parts, size = parts+1, size+proto.Size(part)
		return d.add(part)
	}))
	got := d.finish()
	if !got.allRoutes || !got.allObjects || !maps.Equal(got.objects, sent.objects) || !maps.Equal(maps.Collect(got.routes.all()), maps.Collect(sent.routes.all())) {
		t.Error("the round changed on its way")
	}
	if parts < 2 || size > 6*sent.routes.len() {
		t.Errorf("%d routes took %d bytes in %d parts", sent.routes.len(), size, parts)
	}
}

func TestBadRoundsAreRefused(t *testing.T) {
	block := func(prefixes []byte, sets ...uint32) *request {
		return &request{Routes: []*vroomv1.RouteBlock{{Prefixes: prefixes, Sets: sets}}}
	}
	for want, part := range map[string]*request{
		"unknown kind": {Objects: []*vroomv1.StateObject{{Kind: 99}}},
		"malformed":    {RouteSets: [][]byte{{9, 9, 9, 9, 9}}},
		"cut short":    block([]byte{24, 10}, 0),
		"too long":     block([]byte{33, 1, 1, 1, 1, 1}, 0),
		"never sent":   block([]byte{8, 10}, 1),
		"out of order": block([]byte{8, 10, 8, 9}, 0, 0),
	} {
		if err := new(decoder).add(part); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// Whatever the decoder lets through, a sink must be able to take.
func FuzzRound(f *testing.F) {
	r := newRouter(f)
	r.ip("nexthop add id 1 via 10.0.1.2 dev eth1", "nexthop add id 2 group 1", "route add 20.0.0.0/8 nhid 2",
		"neighbour add 10.0.1.2 dev eth1 lladdr 02:00:00:00:02:01", "rule add iif eth1 to 20.0.0.0/8 table 7")
	check(f, encodeRound(snapshotOf(f, r), func(part *request) error {
		b, err := proto.Marshal(part)
		f.Add(b)
		return err
	}))
	f.Fuzz(func(t *testing.T, b []byte) {
		var part request
		var d decoder
		if proto.Unmarshal(b, &part) == nil && d.add(&part) == nil {
			check(t, NewPlaneSink(blindPlane{}).apply(t.Context(), d.finish()))
		}
	})
}

// A blindPlane takes any change, and holds nothing.
type blindPlane struct{}

func (blindPlane) Apply([]dataplane.Change) error          { return nil }
func (blindPlane) Dump(func(dataplane.Object) error) error { return nil }
