package router

import (
	"net/netip"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/vroom-net/vroom/agent/internal/store"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Each request is of migration m1, from h1 to h2.
func TestRepointed(t *testing.T) {
	at := func(host byte) store.Location {
		return store.Location{Host: "h" + string('0'+host), Address: netip.AddrFrom4([4]byte{192, 0, 2, host})}
	}
	moving := func(id string, pointed bool) store.FarEnd {
		return store.FarEnd{Location: at(1), Move: &store.Move{Migration: id, To: at(2), Pointed: pointed}}
	}
	source, target, elsewhere := store.FarEnd{Location: at(1)}, store.FarEnd{Location: at(2)}, store.FarEnd{Location: at(3)}
	for name, c := range map[string]struct {
		action     pb.RepointRequest_Action
		have, want store.FarEnd
		code       codes.Code
	}{
		"expect":                   {pb.RepointRequest_ACTION_EXPECT, source, moving("m1", false), codes.OK},
		"stale source":             {pb.RepointRequest_ACTION_EXPECT, elsewhere, elsewhere, codes.FailedPrecondition},
		"point":                    {pb.RepointRequest_ACTION_POINT, moving("m1", false), moving("m1", true), codes.OK},
		"settle":                   {pb.RepointRequest_ACTION_SETTLE, moving("m1", true), target, codes.OK},
		"cancel":                   {pb.RepointRequest_ACTION_CANCEL, moving("m1", false), source, codes.OK},
		"late cancel":              {pb.RepointRequest_ACTION_CANCEL, moving("m2", true), moving("m2", true), codes.OK},
		"late point":               {pb.RepointRequest_ACTION_POINT, source, source, codes.OK},
		"claim after a rollback":   {pb.RepointRequest_ACTION_CLAIM, source, target, codes.OK},
		"claim of what moved away": {pb.RepointRequest_ACTION_CLAIM, elsewhere, elsewhere, codes.OK},
	} {
		got, err := repointed(c.have, &pb.RepointRequest{Migration: "m1", Action: c.action, Source: "h1", Target: locationOf(at(2))})
		if diff := cmp.Diff(c.want, got, cmpopts.EquateComparable(netip.Addr{})); diff != "" || status.Code(err) != c.code {
			t.Errorf("%s: %v; -want +got:\n%s", name, err, diff)
		}
	}
}
