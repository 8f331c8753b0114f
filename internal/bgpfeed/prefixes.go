package bgpfeed

import (
	"bufio"
	"compress/gzip"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net/netip"
	"os"
	"slices"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const maxPrefixes = 10_000_000

// Generate returns n different prefixes in order, shaped like the Internet's
// table: 15% are IPv6, and most are /24 or /48. None overlaps a private or
// documentation range.
func Generate(n int) []netip.Prefix {
	random := rand.New(rand.NewPCG(1, 1))
	lengths4 := []int{24, 24, 24, 24, 24, 24, 24, 23, 22, 22, 21, 20}
	lengths6 := []int{48, 48, 48, 48, 48, 44, 40, 36, 32}
	set := make(map[netip.Prefix]struct{}, n)
	for len(set) < n {
		var raw [16]byte
		be.PutUint64(raw[:], random.Uint64())
		raw[0] = byte(11 + random.IntN(89))
		p := netip.PrefixFrom(netip.AddrFrom4([4]byte(raw[:4])), lengths4[random.IntN(len(lengths4))])
		if len(set)%20 >= 17 {
			raw[0], raw[1] = 0x2a, raw[1]&0x0f
			p = netip.PrefixFrom(netip.AddrFrom16(raw), lengths6[random.IntN(len(lengths6))])
		}
		set[p.Masked()] = struct{}{}
	}
	return slices.SortedFunc(maps.Keys(set), netip.Prefix.Compare)
}

// Sample returns n prefixes spread evenly over a table that has at least n.
func Sample(table []netip.Prefix, n int) []netip.Prefix {
	sample := make([]netip.Prefix, n)
	for i := range sample {
		sample[i] = table[i*len(table)/n]
	}
	return sample
}

// ReadPrefixes reads a file, which may be gzipped, with a prefix on each line.
// It skips blank lines and # comments, and returns each prefix once, in order.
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
	var prefixes []netip.Prefix
	lines := bufio.NewScanner(transform.NewReader(r, unicode.BOMOverride(transform.Nop)))
	// After a read error the scanner still yields the line that was cut short.
	for number := 1; lines.Scan() && lines.Err() == nil; number++ {
		text, _, _ := strings.Cut(lines.Text(), "#")
		if text = strings.TrimSpace(text); text == "" {
			continue
		}
		p, err := netip.ParsePrefix(text)
		if err != nil || p != p.Masked() {
			return nil, fmt.Errorf("%s:%d: %.60q is not a prefix, such as 192.0.2.0/24", path, number, text)
		}
		if len(prefixes) == maxPrefixes {
			return nil, fmt.Errorf("%s has more prefixes than the limit of %d", path, maxPrefixes)
		}
		prefixes = append(prefixes, p)
	}
	if err := lines.Err(); err != nil {
		return nil, fmt.Errorf("cannot read %s: %w", path, err)
	}
	if len(prefixes) == 0 {
		return nil, fmt.Errorf("%s holds no prefixes", path)
	}
	slices.SortFunc(prefixes, netip.Prefix.Compare)
	return slices.Compact(prefixes), nil
}
