// Package suggest finds what a user probably meant to type.
package suggest

import (
	"fmt"
	"strings"
)

// Hint returns `; did you mean "x"?` for the known word nearest to word, or
// nothing if none is near.
func Hint(word string, known []string) string {
	best, least := "", min(len(word)/4+1, 3)+1
	for _, candidate := range known {
		if abs(len(word)-len(candidate)) >= least {
			continue
		}
		d := distance(strings.ToLower(word), strings.ToLower(candidate))
		// Any short name is one edit from its siblings: r9 is no typo of r1.
		if d < least && (d == 0 || len(word) > 2) {
			best, least = candidate, d
		}
	}
	if best == "" {
		return ""
	}
	return fmt.Sprintf("; did you mean %q?", best)
}

// OrList is Hint, but lists the known words if none is near.
func OrList(word string, known []string) string {
	if hint := Hint(word, known); hint != "" || len(known) == 0 {
		return hint
	}
	const most = 12
	if len(known) > most {
		return fmt.Sprintf("; choose from %s and %d more", strings.Join(known[:most], ", "), len(known)-most)
	}
	return "; choose from " + strings.Join(known, ", ")
}

func abs(n int) int { return max(n, -n) }

// distance is Levenshtein's.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
