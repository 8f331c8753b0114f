package fleet

import (
	"fmt"
	"strings"
	"time"

	"github.com/vroom-net/vroom/fleet/internal/inventory"
	"github.com/vroom-net/vroom/fleet/internal/traffic"
)

// Inventory is what an operator says of a fleet that its agents cannot know. A
// nil one is empty.
type Inventory = inventory.Inventory

// LoadInventory reads an inventory. Its errors begin with the file and the line.
func LoadInventory(path string) (*Inventory, error) { return inventory.Load(path) }

// Weigh turns weights such as "power=3", or comparisons such as
// "power:stretch=3", into weights that add up to 1. It warns of comparisons
// that contradict each other.
func Weigh(weights, comparisons []string) (w Weights, warning string, err error) {
	preferences, err := inventory.ParsePreferences(weights, comparisons)
	if err != nil {
		return w, "", err
	}
	return preferences.Weigh()
}

// Traffic picks one matrix of a file.
type Traffic struct {
	Path string
	// Unit is the bits a second of a value of 1. Zero stands for 1.
	Unit float64
	// At is a time or, counted from 1, the number of a matrix. If it is empty,
	// the busiest is taken.
	At string
}

// WithTraffic returns the state with a matrix's traffic in place of its own, and
// says which matrix that is. Without a file, it only sets the state's time. Times
// without a zone are in the state's.
func WithTraffic(s *State, t Traffic) (loaded *State, which string, err error) {
	if t.Path == "" {
		if loaded = s.Clone(); t.At != "" {
			loaded.Time, err = traffic.ParseTime(t.At, s.Time.Location())
			loaded.Time = loaded.Time.In(s.Time.Location())
		}
		return loaded, "", err
	}
	matrices, err := traffic.Load(t.Path, traffic.Format{Unit: t.Unit, Zone: s.Time.Location(), Routers: s.RouterNames()})
	if err != nil {
		return nil, "", err
	}
	i, err := traffic.Pick(matrices, t.At, s.Time.Location())
	if err != nil {
		return nil, "", fmt.Errorf("%s: %w", t.Path, err)
	}
	which = fmt.Sprintf("matrix %d of %d", i+1, len(matrices))
	if at := matrices[i].Time; !at.IsZero() {
		which += ", of " + at.Format(time.DateTime)
	}
	if matrices[i].Unlabelled {
		which += ", taken to have the rows " + strings.Join(s.RouterNames(), " ")
	}
	loaded, err = traffic.Apply(s, matrices[i])
	return loaded, which, err
}
