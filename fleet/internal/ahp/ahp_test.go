package ahp

import (
	"fmt"
	"strings"
	"testing"
)

func weigh(text string) (Result, error) {
	var comparisons []Comparison
	for field := range strings.FieldsSeq(text) {
		c, err := Parse(field, []string{"a", "b", "c", "d"})
		if err != nil {
			return Result{}, err
		}
		comparisons = append(comparisons, c)
	}
	return Weigh(comparisons)
}

// The first four are the examples in section 3.4 of Wang's dissertation.
func TestWeights(t *testing.T) {
	for text, want := range map[string]string{
		"a:b=7":               "0.875 0.125 0.000, 0.00",
		"a:b=5 a:c=5 b:c=1":   "0.714 0.143 0.143, 0.00",
		"a:b=3 b:c=3 a:c=9":   "0.692 0.231 0.077, 0.00",
		"a:b=3 a:c=9 b:c=5":   "0.672 0.265 0.063, 0.03",
		"a:b=5 a:c=9 b:c=3":   "0.751 0.178 0.070, 0.03",
		"b:a=1/3 b:c=3":       "0.692 0.231 0.077, 0.00",
		"a:b=3 b:c=3 a:c=1/3": "0.333 0.333 0.333, 1.15",
	} {
		r, err := weigh(text)
		got := fmt.Sprintf("%.3f %.3f %.3f, %.2f", r.Weights["a"], r.Weights["b"], r.Weights["c"], r.Inconsistency)
		if err != nil || got != want || (r.Warning != "") != (r.Inconsistency > 0.1) {
			t.Errorf("%s gives %s, %q, %v; want %s", text, got, r.Warning, err, want)
		}
	}
}

func TestTheWarningNamesTheOddAnswer(t *testing.T) {
	r, err := weigh("a:b=2 a:c=4 b:c=2 b:d=4 c:d=2 a:d=1/8")
	if err != nil || !strings.Contains(r.Warning, "look again at a:d=0.125") {
		t.Errorf("got %q, %v", r.Warning, err)
	}
}

func TestBadComparisons(t *testing.T) {
	for text, want := range map[string]string{
		"a>b": "is no comparison", "a:x=2": `no objective "x"`, "a:a=2": "with itself", "a:b=10": "from 1/9 to 9", "a:b=1/0": "from 1/9 to 9",
		"a:b=2 b:a=2": "compared twice", "a:b=2 c:d=2": "nothing relates a to c",
	} {
		if _, err := weigh(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
}
