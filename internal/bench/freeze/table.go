package freeze

import (
	"fmt"
	"io"
	"net/netip"
	"regexp"
	"slices"
	"strconv"

	"github.com/vroom-net/vroom/internal/bgpfeed"
)

const (
	// all is the size that stands for the whole table.
	all = -1
	// About as many as the Internet has.
	generated = 1_000_000
	maxSize   = 4_000_000
)

var sizeSyntax = regexp.MustCompile(`^(\d{1,7})([kKmM]?)$`)

// ParseSizes reads counts such as 0, 255k and 1M, and "all", for Table.
func ParseSizes(texts []string) ([]int, error) {
	sizes := make([]int, len(texts))
	for i, text := range texts {
		if text == "all" {
			sizes[i] = all
			continue
		}
		match := sizeSyntax.FindStringSubmatch(text)
		if match == nil {
			return nil, fmt.Errorf("%q is not a size such as 0, 255k or all", text)
		}
		count, _ := strconv.Atoi(match[1])
		if sizes[i] = count * map[string]int{"": 1, "k": 1e3, "K": 1e3, "m": 1e6, "M": 1e6}[match[2]]; sizes[i] > maxSize {
			return nil, fmt.Errorf("the size %s is above the limit of %d", text, maxSize)
		}
	}
	return sizes, nil
}

// Table reads the prefixes in a file or, if path is empty, generates them. It
// returns the wanted sizes that the table has, and notes the others.
func Table(path string, wanted []int, notes io.Writer) (table []netip.Prefix, sizes []int, err error) {
	switch {
	case path != "":
		if table, err = bgpfeed.ReadPrefixes(path); err != nil {
			return nil, nil, err
		}
	case slices.Contains(wanted, all):
		table = bgpfeed.Generate(max(generated, slices.Max(wanted)))
	default:
		table = bgpfeed.Generate(slices.Max(wanted))
	}
	for _, size := range wanted {
		if size > len(table) {
			fmt.Fprintf(notes, "note: %s has only %d prefixes, which stand in for %d\n", path, len(table), size)
		}
		if size == all || size > len(table) {
			size = len(table)
		}
		if !slices.Contains(sizes, size) {
			sizes = append(sizes, size)
		}
	}
	return table, sizes, nil
}
