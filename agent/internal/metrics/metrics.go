// Package metrics shows an agent to Prometheus.
package metrics

import (
	"context"
	"errors"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Metrics counts the migrations that end, and looks at all else when scraped.
type Metrics struct {
	registry          *prometheus.Registry
	results, verdicts *prometheus.CounterVec
	freezes, totals   prometheus.Histogram
	phases, sent      *prometheus.CounterVec
	lastBad           prometheus.Gauge
}

var (
	results = []pb.Result{pb.Result_RESULT_DONE, pb.Result_RESULT_REFUSED, pb.Result_RESULT_ROLLED_BACK}
	grades  = []pb.Grade{pb.Grade_GRADE_GOOD, pb.Grade_GRADE_BAD, pb.Grade_GRADE_UNKNOWN}
)

// word is an enum's value as the command line prints it.
func word(value interface{ String() string }) string {
	_, name, _ := strings.Cut(value.String(), "_")
	return strings.ToLower(name)
}

// New calls look at each scrape. Of the earlier migrations, only the time of the
// last bad verdict is taken up: counters start from zero, as Prometheus expects.
func New(look func(context.Context) Host, earlier []*pb.Migration) *Metrics {
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return prometheus.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	histogram := func(name, help string, buckets ...float64) prometheus.Histogram {
		return prometheus.NewHistogram(prometheus.HistogramOpts{Name: name, Help: help, Buckets: buckets})
	}
	m := &Metrics{
		registry: prometheus.NewRegistry(),
		results:  counter("vroom_migrations_total", "Migrations from this host that have ended, without dry runs.", "result"),
		verdicts: counter("vroom_verdicts_total", "Their verdicts.", "grade"),
		phases:   counter("vroom_migration_phase_seconds_total", "The time that they spent in each phase.", "phase"),
		sent:     counter("vroom_migration_sent_bytes_total", "What they sent, compressed."),
		freezes:  histogram("vroom_migration_freeze_seconds", "Freezes, also those that were rolled back.", .025, .05, .1, .15, .2, .3, .5, .75, 1, 1.5, 2, 5),
		totals:   histogram("vroom_migration_duration_seconds", "Whole migrations that were done.", .5, 1, 2, 5, 10, 20, 30, 60, 120, 300, 600),
		lastBad: prometheus.NewGauge(prometheus.GaugeOpts{
			Name: "vroom_last_bad_verdict_timestamp_seconds", Help: "When the last migration with a bad verdict ended, or zero.",
		}),
	}
	// A series that began with its first event would hide that from increase().
	for _, result := range results {
		m.results.WithLabelValues(word(result))
	}
	for _, grade := range grades {
		m.verdicts.WithLabelValues(word(grade))
	}
	m.sent.WithLabelValues()
	for _, record := range earlier {
		m.noteBad(record)
	}
	m.registry.MustRegister(m.results, m.verdicts, m.phases, m.sent, m.freezes, m.totals, m.lastBad, hostCollector(look),
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return m
}

func (m *Metrics) noteBad(record *pb.Migration) {
	if record.GetVerdict().GetGrade() == pb.Grade_GRADE_BAD {
		m.lastBad.Set(float64(record.GetStarted().AsTime().Add(record.GetTotal().AsDuration()).Unix()))
	}
}

// Ended counts a migration.
func (m *Metrics) Ended(record *pb.Migration) {
	if record.GetVerdict() == nil { // a dry run
		return
	}
	m.results.WithLabelValues(word(record.GetResult())).Inc()
	m.verdicts.WithLabelValues(word(record.GetVerdict().GetGrade())).Inc()
	m.sent.WithLabelValues().Add(float64(record.GetSentBytes()))
	m.noteBad(record)
	for _, phase := range record.GetPhases() {
		m.phases.WithLabelValues(phase.GetName()).Add(phase.GetDuration().AsDuration().Seconds())
	}
	if freeze := record.GetFreeze(); freeze != nil {
		m.freezes.Observe(freeze.AsDuration().Seconds())
	}
	if record.GetResult() == pb.Result_RESULT_DONE {
		m.totals.Observe(record.GetTotal().AsDuration().Seconds())
	}
}

// Serve answers GET /metrics until ctx ends, and closes the listener.
func (m *Metrics) Serve(ctx context.Context, listener net.Listener) error {
	const patience = 10 * time.Second
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4}))
	server := &http.Server{Handler: mux, ReadTimeout: patience, WriteTimeout: patience, IdleTimeout: 5 * time.Minute}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}
