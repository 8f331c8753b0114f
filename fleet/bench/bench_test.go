package bench

import (
	"io"
	"testing"
)

func TestSmallPlansMeetTheirTargets(t *testing.T) {
	result, err := Run(t.Context(), Options{Cases: 8, Seed: 1, Progress: io.Discard})
	if err != nil || len(result.Faults) > 0 || len(result.Quality) != 8 {
		t.Fatalf("got %+v, %v", result, err)
	}
	for _, q := range result.Quality {
		switch q.Baseline {
		case "optimum":
			// A plan that beat it would show that the search is not exhaustive.
			if q.WorstGap > 0.02 || q.MeanGap < -1e-9 {
				t.Errorf("%+v", q)
			}
		case "first-fit decreasing":
			if q.Worse > 0 {
				t.Errorf("%+v", q)
			}
		}
	}
}
