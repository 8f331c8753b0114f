package graphfile

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

const (
	maxDepth  = 32
	maxValues = 2_000_000
)

// value is what both formats are parsed into: a text, or a list of values.
type value struct {
	// key is empty in a JSON array.
	key  string
	line int
	text string
	list []*value
}

func errorAt(line int, format string, args ...any) error {
	return fmt.Errorf("%d: %s", line, fmt.Sprintf(format, args...))
}

// budget counts the values of a file.
type budget int

func (b *budget) spend(line, depth int) error {
	if *b++; *b > maxValues || depth > maxDepth {
		return errorAt(line, "more than the limit of %d values, or of %d levels", maxValues, maxDepth)
	}
	return nil
}

// get returns the member with the first of keys that v has, in any case, or nil.
func (v *value) get(keys ...string) *value {
	for _, key := range keys {
		for _, member := range v.members() {
			if strings.EqualFold(member.key, key) {
				return member
			}
		}
	}
	return nil
}

func (v *value) members() []*value {
	if v == nil {
		return nil
	}
	return v.list
}

func (v *value) String() string {
	if v == nil {
		return ""
	}
	return strings.TrimSpace(v.text)
}

// number is zero for a value that is absent.
func (v *value) number(least, most float64) (float64, error) {
	if v == nil {
		return 0, nil
	}
	n, err := strconv.ParseFloat(v.String(), 64)
	if err != nil || math.IsNaN(n) || n < least || n > most {
		return 0, errorAt(v.line, "%q must be a number from %g to %g, not %q", v.key, least, most, v.text)
	}
	return n, nil
}
