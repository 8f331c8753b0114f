package ui

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/watch"
)

// mostReports bounds the disruption reports on the page.
const mostReports = 200

type reportsView struct {
	Since       time.Time      `json:"since"`
	QuietPeriod int64          `json:"quiet_period_ms"`
	Reports     []watch.Report `json:"reports"`
	// Notice is the last thing that the watch had to say of its own feeds.
	Notice *notice `json:"notice,omitempty"`
}

type notice struct {
	At   time.Time `json:"at"`
	Text string    `json:"text"`
}

// watchRoutes publishes disruption reports until ctx ends. A watch cannot start
// while no host answers, and is tried again after a pause.
func watchRoutes(ctx context.Context, c *client.Client, f *feed, quiet, pause time.Duration) {
	view := reportsView{Since: time.Now(), QuietPeriod: quiet.Milliseconds(), Reports: []watch.Report{}}
	publish(f, reportsTopic, view)
	note := func(err error) {
		view.Notice = &notice{time.Now(), err.Error()}
		publish(f, reportsTopic, view)
	}
	var failure *notice
	options := watch.Options{Client: c, QuietPeriod: quiet, Notice: note, Ready: func(int) {
		if failure == nil {
			return
		}
		if view.Since = time.Now(); view.Notice == failure {
			view.Notice = nil
		}
		publish(f, reportsTopic, view)
	}}
	for ctx.Err() == nil {
		err := watch.Run(ctx, options, func(report watch.Report) {
			view.Reports = slices.Insert(view.Reports[:min(len(view.Reports), mostReports-1)], 0, report)
			publish(f, reportsTopic, view)
		})
		if err != nil && ctx.Err() == nil {
			note(fmt.Errorf("cannot watch yet, and will keep trying: %w", err))
			failure = view.Notice
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
		}
	}
}
