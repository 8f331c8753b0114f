package schedule_test

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/fleet/internal/schedule"
	"github.com/vroom-net/vroom/internal/agenttest"
	"github.com/vroom-net/vroom/internal/etcd"
	"github.com/vroom-net/vroom/internal/etcd/etcdtest"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

func put(t *testing.T, store schedule.Store, content []byte) {
	t.Helper()
	if err := store.Change(t.Context(), func([]byte) ([]byte, error) { return content, nil }); err != nil {
		t.Fatal(err)
	}
}

func TestTheStoredSample(t *testing.T) {
	sample := must(os.ReadFile("testdata/state-v1.json"))
	r := newRig(t, nights+slowly)
	put(t, r.World, sample)
	if again := must(json.Marshal(must(schedule.Read(t.Context(), r.World)))); string(again)+"\n" != string(sample) {
		t.Errorf("it reads as %s", again)
	}
	r.Hosts["h2"].On = false
	r.want("22:20", spreadOut+"; spreading halted")
}

func TestAStateThatCannotBeReadIsKept(t *testing.T) {
	for content, want := range map[string]string{
		`{"version": 2, "hosts": []}`:   "format version 2, which a newer vroom wrote",
		`{"version": 1, "pha`:           "is damaged",
		`{"version": 1, "hosts": null}`: "is damaged",
		`{}`:                            "is damaged",
		``:                              "is damaged",
	} {
		folder := schedule.Folder(t.TempDir())
		if err := os.WriteFile(folder.String(), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		if err := schedule.Pause(t.Context(), folder, "why"); err == nil || !strings.Contains(err.Error(), want) || string(must(os.ReadFile(folder.String()))) != content {
			t.Errorf("%s: got %v", content, err)
		}
	}
}

func TestOneLeadsAndNoWriteIsLost(t *testing.T) {
	server := etcdtest.Start(t)
	for _, seat := range []schedule.Seat{schedule.Folder(t.TempDir()), schedule.InEtcd(server.Dial())} {
		first := must(seat.Lead(t.Context(), nil))
		var writers sync.WaitGroup
		for i := range 8 {
			writers.Go(func() {
				if err := schedule.Pause(t.Context(), []schedule.Store{seat, first.Store}[i%2], fmt.Sprint("reason", i)); err != nil {
					t.Error(err)
				}
			})
		}
		writers.Wait()
		second := must(seat.Lead(t.Context(), func(leader string) {
			if !strings.Contains(leader, fmt.Sprint("process ", os.Getpid())) {
				t.Errorf("%s leads", leader)
			}
			first.Resign()
		}))
		if reasons := must(schedule.Read(t.Context(), second.Store)).Halt.Reason; strings.Count(reasons, "reason") != 8 {
			t.Errorf("%s has only %s", seat, reasons)
		}
		if _, err := schedule.Resume(t.Context(), first.Store); err == nil && first.Lost != nil {
			t.Error("a deposed leader can write")
		}
		waiting, giveUp := context.WithCancel(t.Context())
		if _, err := seat.Lead(waiting, func(string) { giveUp() }); err == nil {
			t.Errorf("two lead in %s", seat)
		}
		if second.Resign(); must(seat.Leader(t.Context())) != "" {
			t.Errorf("%s still has a leader", seat)
		}
		giveUp()
	}
}

// deposed is a seat whose leader's key is gone as soon as it is taken.
type deposed struct {
	schedule.Seat
	elections, writes int
	stop              context.CancelFunc
}

func (d *deposed) Lead(context.Context, func(string)) (*schedule.Term, error) {
	d.elections++
	return &schedule.Term{Store: d, Resign: func() {}}, nil
}

func (d *deposed) Change(context.Context, func([]byte) ([]byte, error)) error {
	if d.writes++; d.writes == 2 {
		d.stop()
	}
	return etcd.ErrLost
}

func (*deposed) String() string { return "etcd" }

func TestALeaderWithoutItsKeyStandsAgain(t *testing.T) {
	c := must(client.New(client.Config{Hosts: []client.Host{agenttest.Serve(t, "h1", pb.UnimplementedAgentServiceServer{})}}))
	defer c.Close()
	ctx, stop := context.WithCancel(t.Context())
	seat := &deposed{stop: stop}
	config := must(loadConfig(t, nights+`interval: 1s
power: {command: {on: [echo, "{host}"], off: [echo, "{host}"]}}`))
	service := schedule.Service{Config: config, Client: c, Seat: seat, Log: slog.New(slog.DiscardHandler)}
	if err := service.Run(ctx); err != nil || seat.elections != 2 {
		t.Errorf("after %d elections: %v", seat.elections, err)
	}
}
