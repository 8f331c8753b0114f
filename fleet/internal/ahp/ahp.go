// Package ahp turns comparisons of pairs into weights, by Saaty's analytic
// hierarchy process.
package ahp

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/vroom-net/vroom/internal/suggest"
)

// Comparison says that A matters Ratio times as much as B.
type Comparison struct {
	A, B  string
	Ratio float64
}

func (c Comparison) String() string { return fmt.Sprintf("%s:%s=%.3g", c.A, c.B, c.Ratio) }

var syntax = regexp.MustCompile(`^\s*([\w-]+)\s*:\s*([\w-]+)\s*=\s*(1\s*/)?\s*([\d.]+)\s*$`)

// Parse reads a comparison of two of the criteria, such as "power:stretch=3" or "stretch:power=1/3".
func Parse(text string, criteria []string) (Comparison, error) {
	match := syntax.FindStringSubmatch(text)
	if match == nil {
		return Comparison{}, fmt.Errorf("%q is no comparison; write %s:%s=3 if the first matters three times as much", text, criteria[0], criteria[1])
	}
	c := Comparison{A: strings.ReplaceAll(match[1], "-", "_"), B: strings.ReplaceAll(match[2], "-", "_")}
	for _, name := range []string{c.A, c.B} {
		if !slices.Contains(criteria, name) {
			return c, fmt.Errorf("there is no objective %q%s", name, suggest.OrList(name, criteria))
		}
	}
	if c.A == c.B {
		return c, fmt.Errorf("%q compares %s with itself", text, c.A)
	}
	ratio, err := strconv.ParseFloat(match[4], 64)
	if err != nil || ratio < 0.11 || ratio > 9 {
		return c, fmt.Errorf("the ratio in %q must be from 1/9 to 9", text)
	}
	if c.Ratio = ratio; match[3] != "" {
		c.Ratio = 1 / ratio
	}
	return c, nil
}

// Result is what the comparisons imply.
type Result struct {
	// Weights add up to 1. A criterion that was not compared has none.
	Weights map[string]float64
	// Inconsistency is Saaty's consistency ratio: 0 for answers that agree, and 1 for random ones.
	Inconsistency float64
	// Warning is set if that is over 0.1. It names the answer that fits least.
	Warning string
}

// randomIndex is Saaty's mean consistency index of random answers, by the number of criteria.
var randomIndex = []float64{3: 0.58, 4: 0.90, 5: 1.12, 6: 1.24, 7: 1.32, 8: 1.41, 9: 1.45}

// Weigh returns the principal eigenvector of the comparisons, of at most nine
// criteria. Pairs may be left out, as long as a chain of answers joins any two
// criteria (Harker's method).
func Weigh(comparisons []Comparison) (Result, error) {
	var names []string
	for _, c := range comparisons {
		names = append(names, c.A, c.B)
	}
	slices.Sort(names)
	names = slices.Compact(names)
	matrix, err := fill(names, comparisons)
	if err != nil {
		return Result{}, err
	}
	vector, value := principal(matrix)
	result := Result{Weights: map[string]float64{}}
	for i, name := range names {
		result.Weights[name] = vector[i]
	}
	if n := float64(len(names)); n > 2 {
		result.Inconsistency = max(0, value-n) / (n - 1) / randomIndex[len(names)]
	}
	if result.Inconsistency > 0.1 {
		implied := func(c Comparison) float64 { return result.Weights[c.A] / result.Weights[c.B] }
		misfit := func(c Comparison) float64 { return math.Abs(math.Log(c.Ratio / implied(c))) }
		worst := comparisons[0]
		for _, c := range comparisons {
			if misfit(c) > misfit(worst)+1e-9 {
				worst = c
			}
		}
		result.Warning = fmt.Sprintf("the comparisons contradict each other (consistency ratio %.2f, and 0.10 is the usual limit); look again at %s, which the weights make %.2g",
			result.Inconsistency, worst, implied(worst))
	}
	return result, nil
}

func fill(names []string, comparisons []Comparison) ([][]float64, error) {
	matrix, chain := make([][]float64, len(names)), make([]int, len(names))
	for i := range matrix {
		matrix[i], chain[i] = make([]float64, len(names)), i
		matrix[i][i] = float64(len(names)) // 1, and 1 for each pair that is left out
	}
	for _, c := range comparisons {
		a, b := slices.Index(names, c.A), slices.Index(names, c.B)
		if matrix[a][b] != 0 {
			return nil, fmt.Errorf("%s and %s are compared twice", c.A, c.B)
		}
		matrix[a][b], matrix[b][a] = c.Ratio, 1/c.Ratio
		matrix[a][a]--
		matrix[b][b]--
		joined := chain[b]
		for i := range chain {
			if chain[i] == joined {
				chain[i] = chain[a]
			}
		}
	}
	if apart := slices.IndexFunc(chain, func(c int) bool { return c != chain[0] }); apart >= 0 {
		return nil, fmt.Errorf("nothing relates %s to %s; compare them too", names[0], names[apart])
	}
	return matrix, nil
}

// principal uses the power method, which converges as the matrix is primitive.
func principal(matrix [][]float64) (vector []float64, value float64) {
	vector = slices.Repeat([]float64{1}, len(matrix))
	for range 1000 {
		next := make([]float64, len(matrix))
		value = 0
		for i, row := range matrix {
			for j, ratio := range row {
				next[i] += ratio * vector[j]
			}
			value += next[i]
		}
		for i := range next {
			vector[i] = next[i] / value
		}
	}
	return vector, value
}
