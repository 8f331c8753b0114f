package schedule

import (
	"cmp"
	"path/filepath"
	"slices"
	"time"

	"github.com/vroom-net/vroom/fleet/internal/inventory"
	"github.com/vroom-net/vroom/fleet/internal/power"
	"github.com/vroom-net/vroom/fleet/internal/timetable"
	"github.com/vroom-net/vroom/internal/suggest"
	"github.com/vroom-net/vroom/internal/yamlfile"
)

const configVersion = 1

// Config is the scheduler's file. docs/scheduler.md describes its keys.
type Config struct {
	Version   int                 `yaml:"version"`
	Timezone  *timetable.Zone     `yaml:"timezone"`
	Timetable timetable.Timetable `yaml:"timetable"`
	Load      *Load               `yaml:"load"`
	WakeAhead time.Duration       `yaml:"wake_ahead"`
	Spread    string              `yaml:"spread"`
	Hold      time.Duration       `yaml:"hold"`
	Interval  time.Duration       `yaml:"interval"`
	Power     Power               `yaml:"power"`
}

// Load has thresholds for the traffic that all routers together receive.
type Load struct {
	ConsolidateBelow inventory.Rate `yaml:"consolidate_below"`
	SpreadAbove      inventory.Rate `yaml:"spread_above"`
}

// Power says how hosts are switched.
type Power struct {
	power.Config `yaml:",inline"`
	// Timeout is how long a host may take to go down, or to come up.
	Timeout time.Duration `yaml:"timeout"`
}

// The values of Config.Spread.
const (
	spreadHome      = "home"
	spreadRebalance = "rebalance"
)

var spreads = []string{spreadHome, spreadRebalance}

// Defaults returns what a file leaves out.
func Defaults() Config {
	return Config{
		WakeAhead: 15 * time.Minute, Spread: spreadHome, Hold: 15 * time.Minute, Interval: time.Minute,
		Power: Power{Timeout: 10 * time.Minute},
	}
}

// LoadConfig reads the scheduler's file. The zone is that of the inventory, for
// a file that names none, and may be nil.
func LoadConfig(path string, zone *time.Location) (*Config, error) {
	root, err := yamlfile.Read(path)
	if err != nil {
		return nil, err
	}
	c := Defaults()
	if err := root.DecodeVersion(configVersion, &c); err != nil {
		return nil, err
	}
	if c.Timezone == nil && zone != nil {
		c.Timezone = timetable.In(zone)
	}
	dir, err := filepath.Abs(filepath.Dir(path))
	if err != nil {
		return nil, err
	}
	if err := cmp.Or(c.checkTriggers(root), c.checkSettings(root), c.Power.Resolve(root.At("power"), dir)); err != nil {
		return nil, err
	}
	return &c, nil
}

func (c *Config) checkTriggers(root yamlfile.Node) error {
	if len(c.Timetable) == 0 && c.Load == nil {
		return root.Errorf("nothing says when to consolidate; give a timetable, a load, or both")
	}
	if len(c.Timetable) > 0 && c.Timezone == nil {
		return root.At("timetable").Errorf("a timetable needs a timezone, such as America/Chicago, here or in the inventory")
	}
	for i, w := range c.Timetable {
		switch at := root.At("timetable").Index(i); {
		case w.From == nil || w.To == nil:
			return at.Errorf("a stretch needs both from and to, as in {from: 23:00, to: 06:00}")
		case *w.From == *w.To || time.Duration(*w.From) == 24*time.Hour:
			return at.Errorf("a stretch begins before 24:00, and ends at another time; a whole day is {from: 00:00, to: 24:00}")
		case at.At("days").Exists() && len(w.Days) == 0:
			return at.At("days").Errorf("days is empty; leave it out for every day")
		}
	}
	if l := c.Load; l != nil && !(0 < l.ConsolidateBelow && l.ConsolidateBelow < l.SpreadAbove) {
		return root.At("load").Errorf("load needs consolidate_below and a higher spread_above; the gap between them keeps routers from going to and fro")
	}
	return nil
}

func (c *Config) checkSettings(root yamlfile.Node) error {
	switch {
	case !slices.Contains(spreads, c.Spread):
		return root.At("spread").Errorf("spread cannot be %q%s", c.Spread, suggest.OrList(c.Spread, spreads))
	case c.WakeAhead < 0:
		return root.At("wake_ahead").Errorf("wake_ahead cannot be negative")
	case c.Hold < 0:
		return root.At("hold").Errorf("hold cannot be negative")
	case c.Interval < 100*time.Millisecond || c.Interval > 10*time.Minute:
		return root.At("interval").Errorf("interval must be from 100ms to 10m")
	case c.Power.Timeout < time.Second:
		return root.At("power", "timeout").Errorf("timeout must be at least 1s")
	}
	return nil
}

// Zone is that of the timetable, and UTC if there is none.
func (c *Config) Zone() *time.Location {
	if c.Timezone == nil {
		return time.UTC
	}
	return c.Timezone.Location()
}
