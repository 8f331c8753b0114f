//go:build guest

// Package inside holds the tests that run only in the guest.
package inside

import (
	"encoding/json"
	"testing"

	"github.com/vroom-net/vroom/test/internal/bed"
)

func TestMain(m *testing.M) { bed.Main(m) }

func TestDoctor(t *testing.T) {
	outcome := bed.Vroom(t, nil, "doctor", "-o", "json")
	var findings []struct{ Name, Status, Detail string }
	if err := json.Unmarshal([]byte(outcome.Stdout), &findings); err != nil || outcome.Status != 0 || len(findings) == 0 {
		t.Fatalf("%+v", outcome)
	}
	for _, f := range findings {
		t.Logf("%+v", f)
		// The guest has only FRR's image.
		if f.Status != "ok" && f.Name != "images" {
			t.Errorf("%s is not ok", f.Name)
		}
	}
}
