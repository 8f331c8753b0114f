package traffic

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"
)

// Format has what a file may leave unsaid.
type Format struct {
	// Unit is the bits a second of a value of 1 without a unit. Zero stands for 1.
	Unit float64
	// Start and Step time the matrices of a file without times. Step is five
	// minutes if it is zero.
	Start time.Time
	Step  time.Duration
	// Zone is that of times without one. Nil stands for the local one.
	Zone *time.Location
	// Routers are the rows and columns of a file without a header.
	Routers []string
}

// Load reads at least one matrix, oldest first, from a file that may be
// gzipped. docs/placement.md describes its three layouts.
func Load(path string, format Format) ([]Matrix, error) {
	format.Unit, format.Step, format.Zone = cmp.Or(format.Unit, 1), cmp.Or(format.Step, 5*time.Minute), cmp.Or(format.Zone, time.Local)
	l := &loader{Format: format, index: map[int64]int{}, seen: map[demandKey]bool{}, names: map[string]string{}}
	if err := readTable(path, l.row); err != nil {
		return nil, err
	}
	if len(l.matrices) == 0 {
		return nil, fmt.Errorf("%s has no traffic in it", path)
	}
	slices.SortStableFunc(l.matrices, func(a, b Matrix) int { return a.Time.Compare(b.Time) })
	return l.matrices, nil
}

type loader struct {
	Format
	matrices []Matrix
	// header is nil in a file that has none. The columns are -1 if it lacks them.
	header              []string
	when, from, to, val int
	index               map[int64]int // of the matrix at each time
	seen                map[demandKey]bool
	names               map[string]string
}

type demandKey struct {
	matrix   int
	from, to string
}

func column(header []string, names ...string) int {
	return slices.IndexFunc(header, func(cell string) bool { return slices.Contains(names, strings.ToLower(cell)) })
}

func fromColumn(cells []string) int { return column(cells, "from", "source", "src") }

func (l *loader) row(r record) error {
	switch {
	case l.header != nil && slices.Equal(l.header, r.cells): // files that were joined
		return nil
	case l.header != nil:
		return l.labelled(r)
	case len(l.matrices) == 0 && fromColumn(r.cells) >= 0:
		return l.readHeader(r.cells)
	}
	return l.bare(r)
}

func (l *loader) readHeader(cells []string) error {
	l.header = slices.Clone(cells)
	l.when, l.from = column(cells, "time", "timestamp", "date"), fromColumn(cells)
	l.to, l.val = column(cells, "to", "destination", "target", "dst"), column(cells, "rate", "traffic", "value", "bps")
	if l.to >= 0 && l.val < 0 {
		return errors.New("the header has from and to, but no column named rate")
	}
	for i, cell := range cells {
		if cell != "" && column(cells, strings.ToLower(cell)) != i {
			return fmt.Errorf("the header has %q twice", cell)
		}
	}
	return nil
}

// labelled reads one demand or, without a column for the destination, one source's demands.
func (l *loader) labelled(r record) error {
	if len(r.cells) > len(l.header) {
		return fmt.Errorf("the line has %d values, and the header %d; a number must not have a comma in it", len(r.cells), len(l.header))
	}
	cells := append(r.cells, make([]string, len(l.header)-len(r.cells))...) //nolint:gocritic // r is not used again
	at := l.Start
	if l.when >= 0 {
		var err error
		if at, err = ParseTime(cells[l.when], l.Zone); err != nil {
			return err
		}
	}
	matrix, known := l.index[at.UnixMilli()]
	if !known {
		matrix, l.index[at.UnixMilli()] = len(l.matrices), len(l.matrices)
		l.matrices = append(l.matrices, Matrix{Time: at})
	}
	if l.to >= 0 {
		return l.add(matrix, cells[l.from], cells[l.to], cells[l.val], r)
	}
	for i, cell := range cells {
		if i != l.when && i != l.from && cell != "" {
			if err := l.add(matrix, cells[l.from], l.header[i], cell, r); err != nil {
				return err
			}
		}
	}
	return nil
}

func (l *loader) add(matrix int, from, to, value string, r record) error {
	if from == "" || to == "" {
		return errors.New("the name of a router is missing")
	}
	rate, err := r.rate(value, l.Unit)
	if err != nil {
		return err
	}
	key := demandKey{matrix, l.intern(from), l.intern(to)}
	if l.seen[key] {
		return fmt.Errorf("the traffic from %s to %s is given twice for the same time", from, to)
	}
	l.seen[key] = true
	l.matrices[matrix].Demands = append(l.matrices[matrix].Demands, Demand{From: key.from, To: key.to, Rate: rate})
	return nil
}

// intern keeps a name from holding on to its whole line.
func (l *loader) intern(name string) string {
	if _, known := l.names[name]; !known {
		name = strings.Clone(name)
		l.names[name] = name
	}
	return l.names[name]
}

// bare reads a whole matrix, row by row, which may follow its time.
func (l *loader) bare(r record) error {
	n, cells := len(l.Routers), r.cells
	m := Matrix{Time: l.Start, Demands: make([]Demand, 0, n*n), Unlabelled: true}
	if !l.Start.IsZero() {
		m.Time = l.Start.Add(time.Duration(len(l.matrices)) * l.Step)
	}
	if len(cells) == n*n+1 {
		var err error
		if m.Time, err = ParseTime(cells[0], l.Zone); err != nil {
			return err
		}
		cells = cells[1:]
	}
	if len(cells) != n*n {
		if side := int(math.Sqrt(float64(len(cells)))); side > 2 && len(cells)-side*side < 2 {
			return fmt.Errorf("the line has a matrix of %d routers, and the fleet has %d", side, n)
		}
		return fmt.Errorf("the line is neither a header such as time,from,to,rate nor the %d values of a matrix of %d routers", n*n, n)
	}
	for i, cell := range cells {
		rate, err := r.rate(cell, l.Unit)
		if err != nil {
			return err
		}
		m.Demands = append(m.Demands, Demand{From: l.Routers[i/n], To: l.Routers[i%n], Rate: rate})
	}
	l.matrices = append(l.matrices, m)
	return nil
}
