// Package percent reads shares that people write as percentages.
package percent

import (
	"errors"
	"strconv"
	"strings"
)

// Share is below 1, written as in 20%. A pointer to one is a command-line flag.
type Share float64

// Set implements pflag.Value.
func (s *Share) Set(text string) error {
	digits, marked := strings.CutSuffix(text, "%")
	value, err := strconv.ParseFloat(strings.TrimSpace(digits), 64)
	if err != nil || !(value >= 0 && value < 100) || !marked && value != 0 {
		return errors.New("give a percentage below 100, such as 20%")
	}
	*s = Share(value / 100)
	return nil
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *Share) UnmarshalText(text []byte) error { return s.Set(string(text)) }

// Type implements pflag.Value.
func (*Share) Type() string { return "percent" }

func (s Share) String() string { return strconv.FormatFloat(100*float64(s), 'g', 6, 64) + "%" }
