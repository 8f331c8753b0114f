package proc

import (
	"fmt"
	"os"
	"strconv"
	"strings"
)

// Mapping is one line of /proc/PID/maps.
type Mapping struct {
	Start, End uint64
	// Permissions is as in "rw-p".
	Permissions string
	// Path is a file, a name in brackets, or empty.
	Path string
}

// Anonymous reports whether it is private memory with no file behind it.
func (m Mapping) Anonymous() bool {
	return m.Permissions[3] == 'p' &&
		(m.Path == "" || m.Path == "[heap]" || m.Path == "[stack]" || strings.HasPrefix(m.Path, "[anon:"))
}

// WritesFile reports whether stores to it change a file.
func (m Mapping) WritesFile() bool {
	return m.Permissions[1] == 'w' && m.Permissions[3] == 's' && strings.HasPrefix(m.Path, "/")
}

// Mappings lists the process's address space in order.
func (p *Process) Mappings() ([]Mapping, error) {
	text, err := os.ReadFile(p.Path("maps"))
	if err != nil {
		return nil, err
	}
	var mappings []Mapping
	for line := range strings.Lines(string(text)) {
		fields := strings.SplitN(line, " ", 6)
		if len(fields) < 6 || len(fields[1]) != 4 {
			return nil, fmt.Errorf("%s: cannot read the mapping %q", p, line)
		}
		from, to, _ := strings.Cut(fields[0], "-")
		start, errStart := strconv.ParseUint(from, 16, 64)
		end, errEnd := strconv.ParseUint(to, 16, 64)
		if errStart != nil || errEnd != nil {
			return nil, fmt.Errorf("%s: cannot read the mapping %q", p, line)
		}
		mappings = append(mappings, Mapping{start, end, fields[1], strings.TrimSpace(fields[5])})
	}
	return mappings, nil
}
