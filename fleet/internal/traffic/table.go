package traffic

import (
	"bufio"
	"compress/gzip"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/vroom-net/vroom/internal/bitrate"
	"github.com/vroom-net/vroom/internal/yamlfile"
)

// record is a line of a table.
type record struct {
	cells []string
	// separator is a space for any run of blanks.
	separator rune
}

// readTable calls row for each line that has something in it, but for comments
// and for titles above the header.
func readTable(path string, row func(record) error) error {
	f, err := os.Open(path)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return fmt.Errorf("cannot read %s: %w", path, pathErr.Err)
	}
	defer f.Close()
	buffered := bufio.NewReader(f)
	var text io.Reader = buffered
	if magic, _ := buffered.Peek(2); string(magic) == "\x1f\x8b" {
		if text, err = gzip.NewReader(buffered); err != nil {
			return fmt.Errorf("cannot read %s: %w", path, err)
		}
	} else if string(magic) == "PK" {
		return fmt.Errorf("%s is a workbook or an archive; save it as CSV", path)
	}
	lines := bufio.NewScanner(yamlfile.Narrow(text))
	lines.Buffer(nil, 64<<20)
	lines.Split(anyLineEnd)
	const mostTitles = 5
	var (
		separator rune
		titles    int
		untitled  error // what was wrong with the first line, in case it was no title
	)
	for number := 1; lines.Scan(); number++ {
		line := strings.Trim(strings.Map(yamlfile.Visible, lines.Text()), " \x1a")
		if strings.Trim(line, ",;\t\" ") == "" || line[0] == '#' {
			continue
		}
		r, err := split(line, separator)
		if err == nil && (untitled == nil || separator != 0 || fromColumn(r.cells) >= 0) {
			if err = row(r); err == nil {
				separator, untitled = r.separator, nil
				continue
			}
		}
		if untitled == nil || fromColumn(r.cells) >= 0 {
			untitled = fmt.Errorf("%s:%d: %w", path, number, err)
		}
		if titles++; separator != 0 || titles > mostTitles || fromColumn(r.cells) >= 0 {
			return untitled
		}
	}
	if err := lines.Err(); err != nil {
		return fmt.Errorf("cannot read %s: %w", path, err)
	}
	return untitled
}

func anyLineEnd(data []byte, atEOF bool) (advance int, line []byte, err error) {
	for i, b := range data {
		switch {
		case b == '\n':
			return i + 1, data[:i], nil
		case b != '\r':
		case i+1 == len(data) && !atEOF:
			return 0, nil, nil
		case i+1 < len(data) && data[i+1] == '\n':
			return i + 2, data[:i], nil
		default:
			return i + 1, data[:i], nil
		}
	}
	return bufio.ScanLines(data, atEOF)
}

// split finds the separator if it is zero.
func split(line string, separator rune) (record, error) {
	for _, candidate := range "\t;|, " {
		if separator == 0 && (candidate == ' ' || strings.ContainsRune(line, candidate)) {
			separator = candidate
		}
	}
	if separator == ' ' {
		return record{strings.Fields(line), separator}, nil
	}
	reader := csv.NewReader(strings.NewReader(line))
	reader.Comma, reader.TrimLeadingSpace, reader.LazyQuotes = separator, separator != '\t', true
	cells, err := reader.Read()
	for i, cell := range cells {
		cells[i] = strings.TrimSpace(cell)
	}
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return record{cells, separator}, err
}

var grouped = regexp.MustCompile(`^[1-9]\d{0,2}[.,]\d{3}(\D|$)`)

// rate reads a plain number in the given unit, or one with a unit of its own.
// Spreadsheets that separate cells by semicolons write a decimal comma.
func (r record) rate(cell string, unit float64) (float64, error) {
	text := cell
	if r.separator == ';' && strings.Contains(cell, ".") && grouped.MatchString(cell) || r.separator != ';' && strings.Contains(cell, ",") && grouped.MatchString(cell) {
		return 0, fmt.Errorf("%q may have a separator of thousands; write numbers without one", cell)
	}
	if strings.Count(cell, ",") == 1 {
		text = strings.Replace(cell, ",", ".", 1)
	}
	if value, err := strconv.ParseFloat(text, 64); err == nil && value >= 0 && value*unit <= 1e15 {
		return value * unit, nil
	}
	var rate bitrate.Rate
	if rate.Set(text) != nil {
		return 0, fmt.Errorf("%.40q is no rate; give a number from 0 up, or bits a second such as 200M", cell)
	}
	return float64(rate), nil
}

var layouts = []string{
	time.RFC3339, "2006-01-02T15:04Z07:00", "2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05Z07",
	"2006-01-02T15:04:05", "2006-01-02T15:04", "2006-01-02",
}

// ParseTime reads ISO 8601, or seconds since 1970. zone is for a time that has none.
func ParseTime(text string, zone *time.Location) (time.Time, error) {
	if seconds, err := strconv.ParseInt(text, 10, 64); err == nil && seconds >= 1e8 && seconds < 1e10 {
		return time.Unix(seconds, 0).In(zone), nil
	}
	iso := strings.ReplaceAll(strings.Replace(strings.Replace(text, " UTC", "Z", 1), " ", "T", 1), "/", "-")
	for _, layout := range layouts {
		if t, err := time.ParseInLocation(layout, iso, zone); err == nil {
			return t, nil
		}
	}
	return time.Time{}, fmt.Errorf("%.40q is no time; write it as 2026-03-01 14:05, with the year first", text)
}
