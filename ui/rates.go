package ui

import (
	"math"

	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// rates are a port's, for each second.
type rates struct {
	RxBits    float64 `json:"rx_bits"`
	TxBits    float64 `json:"tx_bits"`
	RxPackets float64 `json:"rx_packets"`
	TxPackets float64 `json:"tx_packets"`
	Dropped   float64 `json:"dropped"`
}

// ratesOf is nil where no rate is known: at the first sighting, while two data
// planes count apart, and when the router was made anew.
func ratesOf(port string, now, before sighting) *rates {
	a, b := before.counters(port), now.counters(port)
	seconds := now.at.Sub(before.at).Seconds()
	if a == nil || b == nil || seconds <= 0 || now.migrating() || before.migrating() {
		return nil
	}
	known := true
	rate := func(counter func(*vroomv1.PortCounters) uint64, unit float64) float64 {
		known = known && counter(b) >= counter(a)
		return math.Round(10*unit*float64(counter(b)-counter(a))/seconds) / 10
	}
	type c = vroomv1.PortCounters
	r := &rates{
		RxBits: rate((*c).GetRxBytes, 8), TxBits: rate((*c).GetTxBytes, 8),
		RxPackets: rate((*c).GetRxPackets, 1), TxPackets: rate((*c).GetTxPackets, 1),
		Dropped: rate((*c).GetDropped, 1),
	}
	if !known {
		return nil
	}
	return r
}

func (s sighting) migrating() bool { return s.router.GetState() == "migrating" }

func (s sighting) counters(port string) *vroomv1.PortCounters {
	for _, counters := range s.router.GetCounters() {
		if counters.GetPort() == port {
			return counters
		}
	}
	return nil
}
