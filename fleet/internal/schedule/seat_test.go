package schedule_test

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/vroom-net/vroom/fleet/internal/schedule"
	"github.com/vroom-net/vroom/internal/etcd/etcdtest"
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
