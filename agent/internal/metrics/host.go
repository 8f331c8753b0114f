package metrics

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Host is how a host stands at one moment.
type Host struct {
	Name, Version string
	Cordoned      bool
	// CertificateExpires is zero without a certificate.
	CertificateExpires time.Time
	Routers            []Router
	// Open are the migrations from it that have not ended.
	Open []*pb.Migration
}

// Router adds to what the API lists.
type Router struct {
	*pb.Router
	// Table is nil if the hypervisor was too busy to tell.
	Table *Table
	// Denied counts the packets that each port's ACL has dropped.
	Denied []uint64
}

// Table counts a router's routes, and their changes on this host.
type Table struct{ Routes, Changes uint64 }

// lookPatience is how long a scrape waits for a hypervisor.
const lookPatience = time.Second

// hostCollector describes nothing beforehand, so each metric is named once,
// where it gets its value.
type hostCollector func(context.Context) Host

func (hostCollector) Describe(chan<- *prometheus.Desc) {}

// sink takes the samples that have some labels in common.
type sink struct {
	out    chan<- prometheus.Metric
	labels prometheus.Labels
}

// with adds labels, as names and values in turn.
func (s sink) with(pairs ...string) sink {
	labels := prometheus.Labels{}
	maps.Copy(labels, s.labels)
	for pair := range slices.Chunk(pairs, 2) {
		labels[pair[0]] = pair[1]
	}
	return sink{s.out, labels}
}

func (s sink) put(kind prometheus.ValueType, name, help string, value float64) {
	desc := prometheus.NewDesc(name, help, nil, s.labels)
	metric, err := prometheus.NewConstMetric(desc, kind, value)
	if err != nil {
		metric = prometheus.NewInvalidMetric(desc, err)
	}
	s.out <- metric
}

func (s sink) gauge(name, help string, value float64) {
	s.put(prometheus.GaugeValue, name, help, value)
}

func (s sink) counter(name, help string, value uint64) {
	s.put(prometheus.CounterValue, name, help, float64(value))
}

func (s sink) flag(name, help string, set bool) {
	s.gauge(name, help, map[bool]float64{true: 1}[set])
}

func (look hostCollector) Collect(out chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(context.Background(), lookPatience)
	defer cancel()
	h, s := look(ctx), sink{out: out}
	s.with("host", h.Name, "version", h.Version).gauge("vroom_agent_info", "The host's name and the agent's version.", 1)
	s.flag("vroom_host_cordoned", "Whether the host takes no more routers.", h.Cordoned)
	if !h.CertificateExpires.IsZero() {
		s.gauge("vroom_certificate_expiry_timestamp_seconds", "When the agent's certificate, or an authority above it, expires.", float64(h.CertificateExpires.Unix()))
	}
	for _, r := range h.Routers {
		s.with("router", r.GetSpec().GetName()).router(r)
	}
	for _, m := range h.Open {
		state := word(m.GetResult())
		if m.GetPausedAt() != "" {
			state = "paused"
		}
		s.with("migration", m.GetId(), "router", m.GetRouter(), "state", state).
			gauge("vroom_migration_open_seconds", "The age of each migration that is running, paused or unfinished.", time.Since(m.GetStarted().AsTime()).Seconds())
	}
}

func (s sink) router(r Router) {
	s.with("daemon", r.GetSpec().GetDaemon(), "dataplane", r.GetSpec().GetDataplane()).gauge("vroom_router_info", "A router that the host owns.", 1)
	for _, state := range []string{"running", "migrating", "stopped"} {
		s.with("state", state).flag("vroom_router_state", "Whether the router is in this state.", r.GetState() == state)
	}
	s.flag("vroom_router_problem", `Whether "vroom get routers" shows a problem.`, r.GetProblem() != "")
	s.flag("vroom_router_slow_path", "Whether its own kernel, and not the data plane, forwards its packets.", len(r.GetSlowPath()) > 0)
	if r.Table != nil {
		s.gauge("vroom_router_routes", "The prefixes in all its tables.", float64(r.Table.Routes))
		s.counter("vroom_router_route_changes_total", "Changes to its routes since it came to this agent.", r.Table.Changes)
	}
	for i, c := range r.GetCounters() {
		port := s.with("port", c.GetPort())
		port.counter("vroom_port_receive_packets_total", "Frames received.", c.GetRxPackets())
		port.counter("vroom_port_receive_bytes_total", "Bytes received.", c.GetRxBytes())
		port.counter("vroom_port_transmit_packets_total", "Frames sent.", c.GetTxPackets())
		port.counter("vroom_port_transmit_bytes_total", "Bytes sent.", c.GetTxBytes())
		port.counter("vroom_port_punted_packets_total", "Frames handed to the control plane.", c.GetPunted())
		port.counter("vroom_port_dropped_packets_total", "Frames dropped, for any reason.", c.GetDropped())
		port.counter("vroom_port_denied_packets_total", "Of those, the ones that its ACL denied.", r.Denied[i])
	}
}
