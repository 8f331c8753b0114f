// Package traffic reads how much traffic goes to each destination.
package traffic

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"math"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/vroom-net/vroom/internal/yamlfile"
	"github.com/vroom-net/vroom/watch/internal/engine"
)

// Read takes a CSV file whose rows are a prefix or an address, and an amount in
// any one unit. What comes before the first such row is a heading.
func Read(path string) (*engine.Traffic, error) {
	text, err := yamlfile.ReadText(path)
	if err != nil {
		return nil, err
	}
	rows := csv.NewReader(bytes.NewReader(text))
	rows.Comma, rows.Comment, rows.FieldsPerRecord, rows.LazyQuotes = separator(text), '#', -1, true
	traffic, total := &engine.Traffic{}, 0.0
	for {
		row, err := rows.Read()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		for i := range row {
			row[i] = strings.TrimSpace(row[i])
		}
		row = slices.DeleteFunc(row, func(cell string) bool { return cell == "" })
		if len(row) == 0 || len(traffic.Destinations) == 0 && !slices.ContainsFunc(row, likeAddress.MatchString) {
			continue
		}
		d, err := destination(row)
		if err != nil {
			line, _ := rows.FieldPos(0)
			return nil, fmt.Errorf("%s:%d: %w", path, line, err)
		}
		traffic.Destinations, total = append(traffic.Destinations, d), total+d.Share
	}
	if total == 0 || math.IsInf(total, 0) {
		return nil, fmt.Errorf("%s has no traffic to weigh by; its rows must be like 192.0.2.0/24,1500", path)
	}
	for i := range traffic.Destinations {
		traffic.Destinations[i].Share /= total
	}
	return traffic, nil
}

var (
	likeAddress    = regexp.MustCompile(`^(\d+\.\d+\.\d+[./]|[[:xdigit:]]*:[[:xdigit:]:]*(:|/))`)
	firstSeparator = regexp.MustCompile(`(?m)^.*?([,;|\t]?) *"?(?:\d+\.\d+\.\d+\.\d+|[[:xdigit:]]*:[[:xdigit:]]*:[[:xdigit:]:]*)(?:/\d+)?"? *([,;|\t]?)`)
)

// separator is what stands beside the first address: spaces, if nothing else.
func separator(text []byte) rune {
	match := firstSeparator.FindSubmatch(text)
	if match == nil {
		return ','
	}
	return rune(slices.Concat(match[2], match[1], []byte(" "))[0])
}

func notNumber(cell string) bool {
	_, err := strconv.ParseFloat(cell, 64)
	return err != nil
}

func destination(row []string) (d engine.Destination, err error) {
	// Other columns do no harm, unless they could be the amount.
	if numbers := slices.DeleteFunc(slices.Clone(row), notNumber); len(numbers) == 1 {
		row = []string{row[max(slices.IndexFunc(row, likeAddress.MatchString), 0)], numbers[0]}
	}
	if len(row) != 2 {
		return d, fmt.Errorf("a row needs a prefix and one amount, and this is %q", row)
	}
	if address, err := netip.ParseAddr(row[0]); err == nil {
		d.Prefix = netip.PrefixFrom(address, address.BitLen())
	} else if d.Prefix, err = netip.ParsePrefix(row[0]); err != nil {
		return d, fmt.Errorf("%q is no prefix or address", row[0])
	}
	d.Share, err = strconv.ParseFloat(row[1], 64)
	if err != nil || d.Share < 0 || math.IsNaN(d.Share) || math.IsInf(d.Share, 0) {
		return d, fmt.Errorf("%q is no amount; write it as 1234.5, with no unit and no mark between thousands", row[1])
	}
	return d, nil
}
