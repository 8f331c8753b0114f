package ui

import (
	"bytes"
	"sync"
	"testing"
	"time"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/internal/agenttest"
)

func TestTheWatchWaitsForAHost(t *testing.T) {
	host := client.Host{Name: "h1", Socket: t.TempDir() + "/s"}
	c, f := agenttest.Connect(t, host), newFeed()
	var wg sync.WaitGroup
	t.Cleanup(wg.Wait)
	wg.Go(func() { watchRoutes(t.Context(), c, f, time.Second, time.Millisecond) })
	awaitNotice := func(want bool) {
		t.Helper()
		for deadline := time.After(time.Minute); ; {
			events, changed := f.since(map[topic][]byte{})
			if bytes.Contains(events, []byte(`"notice"`)) == want {
				return
			}
			select {
			case <-changed:
			case <-deadline:
				t.Fatalf("the page still has %s", events)
			}
		}
	}
	awaitNotice(true)
	agenttest.ServeOn(t, listen(t, "unix", host.Socket), &agenttest.Agent{Name: "h1"})
	awaitNotice(false)
}
