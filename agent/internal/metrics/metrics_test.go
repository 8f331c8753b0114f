package metrics

import (
	"context"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// series holds a metric's values by their labels, such as `router="r1",`.
type series map[string]float64

func badAt(second int64) *pb.Migration {
	return &pb.Migration{
		Result: pb.Result_RESULT_DONE, Started: timestamppb.New(time.Unix(second-2, 0)), Total: durationpb.New(2 * time.Second),
		Verdict: &pb.Verdict{Grade: pb.Grade_GRADE_BAD}, Phases: []*pb.Phase{{Name: "freeze"}},
	}
}

// busy has something of every kind to show.
func busy() *Metrics {
	return New(func(context.Context) Host {
		return Host{
			CertificateExpires: time.Now(), Open: []*pb.Migration{{Id: "m1", Result: pb.Result_RESULT_UNFINISHED}},
			Routers: []Router{{
				Router: &pb.Router{Spec: &pb.RouterSpec{Name: "r1"}, Counters: []*pb.PortCounters{{Port: "eth1", Dropped: 7}}},
				Table:  &Table{}, Denied: []uint64{5},
			}},
		}
	}, []*pb.Migration{badAt(1000)})
}

func scrape(t *testing.T, m *Metrics) map[string]series {
	t.Helper()
	families, err := m.registry.Gather()
	if err != nil {
		t.Fatal(err)
	}
	all := map[string]series{}
	for _, family := range families {
		all[family.GetName()] = series{}
		for _, metric := range family.GetMetric() {
			var labels strings.Builder
			for _, label := range metric.GetLabel() {
				labels.WriteString(label.GetName() + `="` + label.GetValue() + `",`)
			}
			all[family.GetName()][labels.String()] = metric.GetGauge().GetValue() + metric.GetCounter().GetValue()
		}
	}
	return all
}

func TestABadVerdictOutlivesItsAgent(t *testing.T) {
	m := busy()
	for count, at := range []float64{1000, 2000} {
		all := scrape(t, m)
		if got := all["vroom_last_bad_verdict_timestamp_seconds"][""]; got != at || all["vroom_verdicts_total"][`grade="bad",`] != float64(count) {
			t.Errorf("after %d: the last was at %v, of %v", count, got, all["vroom_verdicts_total"])
		}
		m.Ended(badAt(2000))
	}
}

func readFile(t *testing.T, path string) []byte {
	t.Helper()
	content, err := os.ReadFile("../../../" + path)
	if err != nil {
		t.Fatal(err)
	}
	return content
}

var (
	selector = regexp.MustCompile(`\b(vroom_\w+)(?:\{(.*?)\})?`)
	matcher  = regexp.MustCompile(`(\w+)!?=("\w+")`)
	quoted   = regexp.MustCompile(`\$labels\.(\w+)`)
)

// An alert on a metric, label or value that does not exist would never fire.
func TestAlertsUseWhatExists(t *testing.T) {
	var file struct {
		Groups []struct {
			Rules []struct {
				Alert, Expr string
				Annotations struct{ Summary, Description string }
			}
		}
	}
	if err := yaml.Unmarshal(readFile(t, "deploy/prometheus/alerts.yaml"), &file); err != nil {
		t.Fatal(err)
	}
	all, manual := scrape(t, busy()), string(readFile(t, "docs/monitoring.md"))
	has := func(name, label string) bool {
		for labels := range all[name] {
			if strings.Contains(","+labels, ","+label) {
				return true
			}
		}
		return false
	}
	for _, rule := range file.Groups[0].Rules {
		selectors := selector.FindAllStringSubmatch(rule.Expr, -1)
		if len(selectors) == 0 || !strings.Contains(manual, "`"+rule.Alert+"`") {
			t.Fatalf("%s uses no metric, or is not in the manual", rule.Alert)
		}
		for _, s := range selectors {
			if !has(s[1], "") {
				t.Errorf("%s: there is no %s", rule.Alert, s[1])
			}
			for _, m := range matcher.FindAllStringSubmatch(s[2], -1) {
				if !has(s[1], m[1]+"="+m[2]) {
					t.Errorf("%s: %s never has %s", rule.Alert, s[1], m[0])
				}
			}
		}
		for _, m := range quoted.FindAllStringSubmatch(rule.Annotations.Summary+rule.Annotations.Description, -1) {
			if m[1] != "instance" && !has(selectors[0][1], m[1]+"=") {
				t.Errorf("%s: %s has no label %s", rule.Alert, selectors[0][1], m[1])
			}
		}
	}
}

func TestTheManualListsTheMetrics(t *testing.T) {
	m := busy()
	m.Ended(badAt(2000))
	all := scrape(t, m)
	listed := regexp.MustCompile(`\bvroom_\w+`).FindAllString(string(readFile(t, "docs/monitoring.md")), -1)
	for name := range all {
		if strings.HasPrefix(name, "vroom_") && !slices.Contains(listed, name) {
			t.Errorf("%s is not in docs/monitoring.md", name)
		}
	}
	for _, name := range listed {
		if all[name] == nil {
			t.Errorf("docs/monitoring.md lists %s, which does not exist", name)
		}
	}
}
