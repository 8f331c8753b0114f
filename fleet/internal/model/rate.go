package model

import (
	"math"

	"github.com/vroom-net/vroom/internal/bitrate"
)

// Rate rounds bits a second to three digits, for people to read.
func Rate(bits float64) bitrate.Rate {
	unit := math.Pow(10, max(0, math.Floor(math.Log10(bits))-2))
	return bitrate.Rate(math.Round(bits/unit) * unit)
}
