package inventory

import (
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/vroom-net/vroom/internal/bitrate"
	"github.com/vroom-net/vroom/internal/percent"
)

const version = 1

// File is the inventory as it is written. docs/placement.md describes its keys.
type File struct {
	Version  int      `yaml:"version"`
	Timezone string   `yaml:"timezone,omitempty"`
	Topology Topology `yaml:"topology,omitempty"`
	// HostDefaults has the values that a host leaves out, listed or not.
	HostDefaults Hardware     `yaml:"host_defaults,omitempty"`
	Hosts        []Host       `yaml:"hosts,omitempty"`
	Links        []Link       `yaml:"links,omitempty"`
	Routers      []Router     `yaml:"routers,omitempty"`
	Pseudowires  []Pseudowire `yaml:"pseudowires,omitempty"`
	Policy       Policy       `yaml:"policy,omitempty"`
}

// Topology takes sites and links from a GML or node-link JSON file.
type Topology struct {
	File string `yaml:"file"`
	// Capacity is that of the links for which the file has none.
	Capacity Rate `yaml:"capacity,omitempty"`
}

// Host is a host.
type Host struct {
	Name     string `yaml:"name"`
	Transit  bool   `yaml:"transit,omitempty"`
	AlwaysOn bool   `yaml:"always_on,omitempty"`
	Hardware `yaml:",inline"`
}

// Hardware is what hosts may have in common.
type Hardware struct {
	Site        string   `yaml:"site,omitempty"`
	Platform    string   `yaml:"platform,omitempty"`
	CPUFeatures []string `yaml:"cpu_features,omitempty"`
	Backends    []string `yaml:"backends,omitempty"`
	Interfaces  []string `yaml:"interfaces,omitempty"`
	MaxRouters  uint16   `yaml:"max_routers,omitempty"`
	MaxRoutes   uint32   `yaml:"max_routes,omitempty"`
	Memory      Bytes    `yaml:"memory,omitempty"`
	Throughput  Rate     `yaml:"throughput,omitempty"`
	Uplink      Rate     `yaml:"uplink,omitempty"`
	IdleWatts   Number   `yaml:"idle_watts,omitempty"`
	PeakWatts   Number   `yaml:"peak_watts,omitempty"`
	Price       *Number  `yaml:"price,omitempty"`
	// PriceByHour has the price from each hour on, until the next that it has.
	PriceByHour map[string]Number `yaml:"price_by_hour,omitempty"`
}

// Link is a link of the underlay, or adds to one of the topology's.
type Link struct {
	Name     string        `yaml:"name,omitempty"`
	Between  []string      `yaml:"between,flow"`
	Capacity Rate          `yaml:"capacity,omitempty"`
	Delay    time.Duration `yaml:"delay,omitempty"`
	Metric   uint32        `yaml:"metric,omitempty"`
	Risks    []string      `yaml:"risk_groups,omitempty,flow"`
}

// Router is a router's constraints and, for planning without agents, its facts.
type Router struct {
	Name       string         `yaml:"name"`
	BackupFor  []string       `yaml:"backup_for,omitempty,flow"`
	OtherSite  bool           `yaml:"other_site,omitempty"`
	MaxStretch *time.Duration `yaml:"max_stretch,omitempty"`
	Pinned     bool           `yaml:"pinned,omitempty"`
	Ports      []Port         `yaml:"ports,omitempty"`

	Host      string `yaml:"host,omitempty"`
	Home      string `yaml:"home,omitempty"`
	Dataplane string `yaml:"dataplane,omitempty"`
	Routes    uint32 `yaml:"routes,omitempty"`
	Memory    Bytes  `yaml:"memory,omitempty"`
}

// Port is a port that is tied to a host or a site, or attached by an interface.
type Port struct {
	Name      string `yaml:"name"`
	Host      string `yaml:"host,omitempty"`
	Site      string `yaml:"site,omitempty"`
	Interface string `yaml:"interface,omitempty"`
	// Traffic flows each way.
	Traffic Rate `yaml:"traffic,omitempty"`
}

// Pseudowire is a link between two routers.
type Pseudowire struct {
	Between []string `yaml:"between,flow"`
	Metric  uint32   `yaml:"metric,omitempty"`
	// Traffic flows each way.
	Traffic Rate `yaml:"traffic,omitempty"`
}

// Policy changes the default options.
type Policy struct {
	Preferences   `yaml:",inline"`
	Consolidate   Preferences    `yaml:"consolidate,omitempty"`
	Headroom      *percent.Share `yaml:"headroom,omitempty"`
	SpareHosts    uint16         `yaml:"spare_hosts,omitempty"`
	MigrationRate *Rate          `yaml:"migration_rate,omitempty"`
	MinGain       *percent.Share `yaml:"min_gain,omitempty"`
	Dwell         *time.Duration `yaml:"dwell,omitempty"`
	AllowSPOF     bool           `yaml:"allow_spof,omitempty"`
}

// Preferences weigh the objectives, directly or in pairs.
type Preferences struct {
	Weights map[string]Number `yaml:"weights,omitempty"`
	Compare []string          `yaml:"compare,omitempty"`
}

// Rate is in bits a second, written as in 10G.
type Rate float64

// UnmarshalText implements encoding.TextUnmarshaler.
func (r *Rate) UnmarshalText(text []byte) error {
	var rate bitrate.Rate
	err := rate.Set(string(text))
	*r = Rate(rate)
	return err
}

// MarshalText implements encoding.TextMarshaler.
func (r Rate) MarshalText() ([]byte, error) { return []byte(bitrate.Rate(r).String()), nil }

// Number is finite, and not negative.
type Number float64

// UnmarshalText implements encoding.TextUnmarshaler.
func (n *Number) UnmarshalText(text []byte) error {
	value, err := strconv.ParseFloat(strings.TrimSpace(string(text)), 64)
	if err != nil || !(value >= 0 && value < 1e15) {
		return errors.New("give a number from 0 up, such as 250 or 0.12")
	}
	*n = Number(value)
	return nil
}

// Bytes is an amount of memory, written as in 16GB or 512MiB.
type Bytes int64

var bytesSyntax = regexp.MustCompile(`^(\d+(?:\.\d+)?) ?([kKMGT])(i?)B?$`)

// UnmarshalText implements encoding.TextUnmarshaler.
func (b *Bytes) UnmarshalText(text []byte) error {
	wrong := errors.New("give an amount with its unit, such as 16GB or 512MiB")
	match := bytesSyntax.FindStringSubmatch(string(text))
	if match == nil {
		return wrong
	}
	base := 1000.0
	if match[3] != "" {
		base = 1024
	}
	number, err := strconv.ParseFloat(match[1], 64)
	number *= math.Pow(base, float64(1+strings.Index("KMGT", strings.ToUpper(match[2]))))
	if err != nil || number > 1e15 {
		return wrong
	}
	*b = Bytes(number)
	return nil
}
