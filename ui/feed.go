package ui

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"sync"
)

// A topic is a part of the page's state that is replaced as a whole.
type topic string

const (
	fleetTopic   topic = "fleet"
	runningTopic topic = "running"
	historyTopic topic = "history"
	reportsTopic topic = "reports"
)

var topics = []topic{fleetTopic, historyTopic, runningTopic, reportsTopic}

// feed holds the latest state of each topic. A slow browser skips states, and
// holds up nobody.
type feed struct {
	mu      sync.Mutex
	latest  map[topic][]byte
	changed chan struct{}
}

func newFeed() *feed {
	return &feed{latest: map[topic][]byte{}, changed: make(chan struct{})}
}

func publish[State any](f *feed, t topic, state State) {
	text, err := json.Marshal(state)
	if err != nil {
		panic(err) // The states are this package's own types.
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.latest[t] = text
	close(f.changed)
	f.changed = make(chan struct{})
}

// since returns, as server-sent events, the topics that differ from those sent,
// and notes them there.
func (f *feed) since(sent map[topic][]byte) (events []byte, changed <-chan struct{}) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, t := range topics {
		if state := f.latest[t]; !bytes.Equal(state, sent[t]) {
			events, sent[t] = fmt.Appendf(events, "event: %s\ndata: %s\n\n", t, state), state
		}
	}
	return events, f.changed
}

func (f *feed) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "text/event-stream")
	_ = f.stream(r.Context(), w) // It ends when the browser leaves.
}

func (f *feed) stream(ctx context.Context, w http.ResponseWriter) error {
	for sent := map[topic][]byte{}; ; {
		events, changed := f.since(sent)
		if _, err := w.Write(events); err != nil {
			return err
		}
		if err := http.NewResponseController(w).Flush(); err != nil {
			return err
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
