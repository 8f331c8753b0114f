// Package test judges vroom from outside, with real daemons and real packets.
package test

import (
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/test/internal/bed"
	"github.com/vroom-net/vroom/test/internal/validate"
	"github.com/vroom-net/vroom/test/internal/witness"
)

func TestMain(m *testing.M) { bed.Main(m) }

const (
	done       = vroomv1.Result_RESULT_DONE
	refused    = vroomv1.Result_RESULT_REFUSED
	rolledBack = vroomv1.Result_RESULT_ROLLED_BACK

	// deadInterval is OSPF's in all labs but frr01.
	deadInterval = 4 * time.Second
)

// The PCs of the built-in labs.
var (
	pc1, pc1v6 = witness.End{Node: "pc1", Addr: "10.0.1.2"}, witness.End{Node: "pc1", Addr: "fd00:1::2"}
	pc2, pc2v6 = witness.End{Node: "pc2", Addr: "10.0.2.2"}, witness.End{Node: "pc2", Addr: "fd00:2::2"}
)

// acrossDiamond is small IPv4 and full-size IPv6 probes, and a stream.
var acrossDiamond = witness.Plan{
	Paths: []witness.Path{
		{A: pc1, B: pc2, Rate: 10_000, Stream: 10e6},
		{A: pc1v6, B: pc2v6, Rate: 1000, Size: 1500},
	},
	Neighbours: map[string]int{"r1": 2, "r2": 4, "r3": 2},
}

// Short names for what nearly every test says.
var unnoticed, judge = validate.Unnoticed, validate.Judge

// away is a request to move a router to h4 or, if it is there, to home.
func away(b *bed.Bed, router, home string, pauseAt ...string) *vroomv1.MigrateRequest {
	b.T.Helper()
	request := &vroomv1.MigrateRequest{Router: router, To: "h4", PauseAt: pauseAt}
	if b.Router(router).GetHost() == "h4" {
		request.To = home
	}
	if slices.Contains(pauseAt, "frozen") || slices.Contains(pauseAt, "restored") {
		request.MaxFreeze = durationpb.New(3 * time.Second)
	}
	return request
}
