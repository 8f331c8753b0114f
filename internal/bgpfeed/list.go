package bgpfeed

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"net/netip"
	"os"
	"slices"
	"strings"
	"unicode"

	"github.com/vroom-net/vroom/internal/yamlfile"
)

const (
	maxPrefixes = 10_000_000
	maxListSize = 1 << 30
	// maxHeading is how many lines of title and header a table may have.
	maxHeading = 20
)

// ReadPrefixes reads a file, which may be gzipped, with a prefix on each line,
// alone or among a table's columns. It skips empty rows, # comments and a
// table's heading, and returns each prefix once, in order.
func ReadPrefixes(path string) ([]netip.Prefix, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	buffered := bufio.NewReader(f)
	var r io.Reader = buffered
	if magic, _ := buffered.Peek(2); string(magic) == "\x1f\x8b" {
		if r, err = gzip.NewReader(buffered); err != nil {
			return nil, fmt.Errorf("cannot read %s: %w", path, err)
		}
	}
	return readPrefixes(path, r)
}

func readPrefixes(path string, r io.Reader) (prefixes []netip.Prefix, err error) {
	limited := &io.LimitedReader{R: r, N: maxListSize + 1}
	lines, heading := bufio.NewScanner(yamlfile.Narrow(limited)), 0
	lines.Split(scanAnyLines)
	// After a read error the scanner still yields the line that was cut short.
	for number := 1; lines.Scan() && lines.Err() == nil && limited.N > 0; number++ {
		text, _, _ := strings.Cut(strings.Map(yamlfile.Visible, lines.Text()), "#")
		cells := strings.FieldsFunc(text, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(",;|\"'\x1a", r) })
		if len(cells) == 0 {
			continue
		}
		i := slices.IndexFunc(cells, looksLikePrefix)
		if i < 0 && len(prefixes) == 0 && heading < maxHeading && !slices.ContainsFunc(cells, isAddress) {
			heading++
			continue
		}
		cell := cells[max(i, 0)]
		p, err := netip.ParsePrefix(cell)
		switch {
		case err != nil:
			return nil, fmt.Errorf("%s:%d: %.60q is not a prefix, such as 192.0.2.0/24", path, number, cell)
		case p != p.Masked():
			return nil, fmt.Errorf("%s:%d: %q is not a prefix; did you mean %q?", path, number, cell, p.Masked())
		case len(prefixes) == maxPrefixes:
			return nil, fmt.Errorf("%s has more prefixes than the limit of %d", path, maxPrefixes)
		}
		prefixes = append(prefixes, p)
	}
	switch {
	case lines.Err() != nil:
		return nil, fmt.Errorf("cannot read %s: %w", path, lines.Err())
	case limited.N == 0:
		return nil, fmt.Errorf("%s is larger than the limit of %d GiB", path, maxListSize>>30)
	case len(prefixes) == 0:
		return nil, fmt.Errorf("%s holds no prefixes, such as 192.0.2.0/24", path)
	}
	slices.SortFunc(prefixes, netip.Prefix.Compare)
	return slices.Compact(prefixes), nil
}

// looksLikePrefix is true of a mistyped one too, but not of a date or a URL.
func looksLikePrefix(cell string) bool {
	address, _, found := strings.Cut(cell, "/")
	return found && strings.ContainsAny(address, ".:") && strings.ContainsAny(address[:1], "0123456789abcdefABCDEF:")
}

func isAddress(cell string) bool {
	_, err := netip.ParseAddr(cell)
	return err == nil
}

// scanAnyLines also ends a line at a carriage return alone.
func scanAnyLines(data []byte, atEOF bool) (advance int, line []byte, err error) {
	if i := bytes.IndexAny(data, "\r\n"); i >= 0 && i+1 < len(data) && data[i] == '\r' && data[i+1] != '\n' {
		return i + 1, data[:i], nil
	}
	return bufio.ScanLines(data, atEOF)
}
