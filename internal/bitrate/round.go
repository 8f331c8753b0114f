package bitrate

import "math"

// Round keeps three digits of a measured rate, for people to read.
func Round(bits float64) Rate {
	unit := math.Pow(10, max(0, math.Floor(math.Log10(bits))-2))
	return Rate(math.Round(bits/unit) * unit)
}
