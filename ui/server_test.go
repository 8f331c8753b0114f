package ui

import (
	"net/http"
	"strings"
	"testing"
	"time"

	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

func TestOnlyReadsByKnownNamesAreAnswered(t *testing.T) {
	url := serve(t, ring(1, 2), Options{Names: []string{"noc.example"}})
	for _, c := range []struct {
		method, path, host string
		want               int
	}{
		{"GET", "", "127.0.0.1:8080", http.StatusOK},
		{"GET", "", "[::1]", http.StatusOK},
		{"GET", "main.js", "localhost:8080", http.StatusOK},
		{"GET", "", "NOC.example", http.StatusOK},
		{"GET", "events", "other.example:8080", http.StatusMisdirectedRequest},
		{"GET", "", "localhost.other.example", http.StatusMisdirectedRequest},
		{"GET", "plans/drain", "localhost", http.StatusNotFound},
		{"POST", "plans/consolidate", "localhost", http.StatusMethodNotAllowed},
	} {
		request, err := http.NewRequestWithContext(t.Context(), c.method, url+c.path, nil)
		if err != nil {
			t.Fatal(err)
		}
		request.Host = c.host
		response, err := http.DefaultClient.Do(request)
		if err != nil {
			t.Fatal(err)
		}
		response.Body.Close()
		if response.StatusCode != c.want {
			t.Errorf("%+v: got %s", c, response.Status)
		}
		if c.want == http.StatusOK && !strings.HasPrefix(response.Header.Get("Content-Security-Policy"), "default-src 'none'") {
			t.Errorf("%+v: no policy in %v", c, response.Header)
		}
	}
}

func TestRates(t *testing.T) {
	at := func(second int64, bytes, packets uint64) sighting {
		counters := &vroomv1.PortCounters{Port: "eth1", RxBytes: bytes, TxBytes: 2 * bytes, RxPackets: packets, Dropped: packets / 10}
		return sighting{&vroomv1.Router{Counters: []*vroomv1.PortCounters{counters}}, time.Unix(second, 0)}
	}
	want := rates{RxBits: 4000, TxBits: 8000, RxPackets: 5, Dropped: 0.5}
	if got := ratesOf("eth1", at(3, 1500, 20), at(1, 500, 10)); got == nil || *got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	moving := at(1, 500, 10)
	moving.router.State = "migrating"
	for why, before := range map[string]sighting{"first seen": {}, "migrating": moving, "made anew": at(1, 9000, 10), "no time between": at(3, 500, 10)} {
		if got := ratesOf("eth1", at(3, 1500, 20), before); got != nil {
			t.Errorf("%s: got %+v", why, got)
		}
	}
}

func TestASlowBrowserGetsOnlyTheLatestChange(t *testing.T) {
	f, sent := newFeed(), map[topic][]byte{}
	publish(f, fleetTopic, 1)
	publish(f, historyTopic, "one\nline")
	f.since(sent)
	publish(f, fleetTopic, 2)
	publish(f, fleetTopic, 3)
	publish(f, historyTopic, "one\nline")
	if events, _ := f.since(sent); string(events) != "event: fleet\ndata: 3\n\n" {
		t.Errorf("got %q", events)
	}
}
