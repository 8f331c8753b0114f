// Package bitrate reads and prints link rates.
package bitrate

import (
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"
)

// Rate is in bits a second. A pointer to one is a command-line flag.
type Rate uint64

// The multiples, which are decimal as on every link.
const (
	Kbit Rate = 1e3
	Mbit Rate = 1e6
	Gbit Rate = 1e9
)

// A capital B would be bytes, so it is refused rather than guessed at.
var syntax = regexp.MustCompile(`^(\d+(?:\.\d+)?) ?([kKmMgG]?)(?:bit|bit/s|bps|b/s|b)?$`)

// Set parses a rate such as 200M or 1Gbit. Zero stands for no limit.
func (r *Rate) Set(text string) error {
	match := syntax.FindStringSubmatch(text)
	if match == nil {
		return errors.New("give bits a second, such as 200M or 1Gbit")
	}
	number, err := strconv.ParseFloat(match[1], 64)
	bits := number * float64(map[string]Rate{"": 1, "k": Kbit, "m": Mbit, "g": Gbit}[strings.ToLower(match[2])])
	if err != nil || bits > 1e15 || bits > 0 && bits < float64(Kbit) {
		return errors.New("give bits a second, from 1k up, such as 200M or 1Gbit")
	}
	*r = Rate(math.Round(bits))
	return nil
}

// Type names the flag's value in help.
func (*Rate) Type() string { return "rate" }

func (r Rate) String() string {
	in := func(unit Rate) string { return strconv.FormatFloat(float64(r)/float64(unit), 'f', -1, 64) }
	switch {
	case r >= Gbit:
		return in(Gbit) + "Gbit"
	case r >= Mbit:
		return in(Mbit) + "Mbit"
	case r >= Kbit:
		return in(Kbit) + "kbit"
	}
	return in(1)
}
