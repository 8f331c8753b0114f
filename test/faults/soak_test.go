package faults

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/test/internal/bed"
	"github.com/vroom-net/vroom/test/internal/validate"
	"github.com/vroom-net/vroom/test/internal/witness"
)

const (
	updatesPerSecond = 100
	// batch is how many migrations come between two looks at the agents.
	batch = 20
	// A garbage collector's heap swings by this much without any leak.
	memorySlack = 16 << 20
)

// usage is what one agent holds.
type usage struct{ memory, descriptors int }

// soak moves routers at random, under traffic and route churn.
func soak(b *bed.Bed) {
	t := b.T
	random := rand.New(rand.NewPCG(*seed, 0))
	throughout := witness.Start(b, sessions)
	session, pool := feed(b)
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	var churn errgroup.Group
	var updates int
	churn.Go(func() (err error) {
		updates, err = session.Churn(ctx, pool, updatesPerSecond)
		return err
	})

	var (
		began      = time.Now()
		freezes    []time.Duration
		sent, lost uint64
		looks      []map[string]usage
	)
	for len(freezes) < *migrations && !t.Failed() {
		w := witness.Start(b, probes)
		for range min(batch, *migrations-len(freezes)) {
			freezes = append(freezes, b.Begin(randomMove(b, random)).End(done).GetFreeze().AsDuration())
		}
		if *migrations > batch { // agents compare only while they have the same routers
			goHome(b)
			looks = append(looks, look(b, len(freezes)))
		}
		evidence := w.Stop()
		validate.Judge(b, evidence, validate.Changing)
		for _, flow := range evidence.Flows {
			sent, lost = sent+flow.Sent, lost+flow.Lost
		}
	}
	stop()
	b.Must(churn.Wait())
	awaitRoutes(b, session, "r1", "r2", "r3")
	evidence, resets := throughout.Stop(), 0
	validate.Judge(b, evidence, validate.Changing)
	for _, s := range evidence.Sessions["r2"] {
		resets += s.Changes
	}
	slices.Sort(freezes)
	t.Logf("%d random migrations in %v under %d route updates: %d of %d probes lost, %d session changes; freeze %v median, %v worst",
		len(freezes), time.Since(began).Round(time.Second), updates, lost, sent, resets,
		freezes[len(freezes)/2].Round(time.Millisecond), freezes[len(freezes)-1].Round(time.Millisecond))
	checkFlat(b, looks)
}

func randomMove(b *bed.Bed, random *rand.Rand) *vroomv1.MigrateRequest {
	request := &vroomv1.MigrateRequest{Router: fmt.Sprint("r", 1+random.IntN(len(homes))), Dataplane: dataplanes[random.IntN(len(dataplanes))]}
	here := b.Router(request.GetRouter()).GetHost()
	others := slices.DeleteFunc(b.Lab.Client().HostNames(), func(host string) bool { return host == here })
	request.To = others[random.IntN(len(others))]
	return request
}

// look takes the least that each agent holds over a second, in which the last
// migration's connections close.
func look(b *bed.Bed, after int) map[string]usage {
	least, line := map[string]usage{}, ""
	for range 10 {
		for _, host := range b.Lab.Client().HostNames() {
			now := measure(b, host)
			if was, seen := least[host]; seen {
				now = usage{min(was.memory, now.memory), min(was.descriptors, now.descriptors)}
			}
			least[host] = now
		}
		time.Sleep(100 * time.Millisecond)
	}
	for _, host := range b.Lab.Client().HostNames() {
		line += fmt.Sprintf("  %s %3d MB %3d fds", host, least[host].memory>>20, least[host].descriptors)
	}
	b.T.Logf("agents after %3d:%s", after, line)
	return least
}

func measure(b *bed.Bed, host string) usage {
	pid, err := b.Lab.AgentPID(host)
	b.Must(err)
	dir := fmt.Sprint("/proc/", pid)
	descriptors, err := os.ReadDir(dir + "/fd")
	b.Must(err)
	var kB int
	_, err = fmt.Sscan(statusField(dir, "RssAnon"), &kB)
	b.Must(err)
	return usage{kB << 10, len(descriptors)}
}

// checkFlat compares the least of the run's last quarter with the most of its
// first, since what leaks is never given back.
func checkFlat(b *bed.Bed, looks []map[string]usage) {
	if len(looks) < 2 {
		return
	}
	for host := range looks[0] {
		var early usage
		late := looks[len(looks)-1][host]
		for _, l := range looks[:(len(looks)+3)/4] {
			early = usage{max(early.memory, l[host].memory), max(early.descriptors, l[host].descriptors)}
		}
		for _, l := range looks[len(looks)*3/4:] {
			late = usage{min(late.memory, l[host].memory), min(late.descriptors, l[host].descriptors)}
		}
		if late.memory > early.memory+memorySlack || late.descriptors > early.descriptors {
			b.T.Errorf("%s has grown from %d MB and %d descriptors to %d MB and %d", host, early.memory>>20, early.descriptors, late.memory>>20, late.descriptors)
		}
	}
}
