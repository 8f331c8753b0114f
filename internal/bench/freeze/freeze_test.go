package freeze

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestSamples(t *testing.T) {
	if odd, even := (Samples{9, 1, 4}), (Samples{9, 1, 4, 2}); odd.Median() != 4 || even.Median() != 3 || odd.Worst() != 9 {
		t.Errorf("got %d, %d and %d", odd.Median(), even.Median(), odd.Worst())
	}
}

func TestSizesFitTheTable(t *testing.T) {
	path := filepath.Join(t.TempDir(), "table")
	if err := os.WriteFile(path, []byte("192.0.2.0/24\n198.51.100.0/24\n2001:db8::/32\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	wanted, err := ParseSizes([]string{"0", "2", "10k", "all"})
	if err != nil {
		t.Fatal(err)
	}
	var notes strings.Builder
	_, sizes, err := Table(path, wanted, &notes)
	if !slices.Equal(sizes, []int{0, 2, 3}) || !strings.Contains(notes.String(), "stand in for 10000") {
		t.Errorf("got %v, %q, %v", sizes, &notes, err)
	}
	for _, text := range []string{"", "-1", "1.5k", "9M", "many"} {
		if _, err := ParseSizes([]string{text}); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}
