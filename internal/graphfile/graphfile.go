// Package graphfile reads network topologies in GML and node-link JSON, as the
// Internet Topology Zoo, TopoHub and NetworkX write them. Its errors begin with
// the file and the line.
package graphfile

import (
	"bytes"
	"fmt"
	"math"
	"path/filepath"
	"strings"
	"time"

	"github.com/vroom-net/vroom/internal/bitrate"
	"github.com/vroom-net/vroom/internal/yamlfile"
)

// Graph is a network. Its links carry traffic both ways.
type Graph struct {
	// Name follows the rule of a node's, and is the file's if the graph has none.
	Name string
	// Nodes, Edges and Demands are in the file's order.
	Nodes   []Node
	Edges   []Edge
	Demands []Demand
	// Notes name what was left out or changed, for the user to see.
	Notes []string
}

// Node is a site.
type Node struct {
	// Label is as in the file. It may be empty, or another node's too.
	Label string
	// Name is unique, and fit for a host or router: "New York" is new-york, and
	// a second one new-york-2.
	Name string
	// Position is nil if it is not known.
	Position *Position
}

// Position is a place on Earth, in degrees.
type Position struct{ Latitude, Longitude float64 }

// Edge is a link between two different nodes. Others may join the same two.
type Edge struct {
	// From and To are indexes of Nodes.
	From, To int
	// Kilometres is the file's length, or else that of the great circle. It is
	// zero if neither is known.
	Kilometres float64
	// Capacity is for each way. It is zero if it is not known.
	Capacity bitrate.Rate
}

// Demand is traffic from one node to another.
type Demand struct {
	// From and To are indexes of Nodes.
	From, To int
	// Value has the file's unit, which the file does not name.
	Value float64
}

// Delay is the time that light takes one way, in a fibre of the edge's length.
func (e Edge) Delay() time.Duration {
	const perKilometre = 5 * time.Microsecond
	return time.Duration(e.Kilometres * float64(perKilometre)).Round(time.Microsecond)
}

// KilometresTo measures along the great circle.
func (p Position) KilometresTo(q Position) float64 {
	const earthRadius, radian = 6371.0, math.Pi / 180
	haversine := func(degrees float64) float64 { return (1 - math.Cos(degrees*radian)) / 2 }
	h := haversine(q.Latitude-p.Latitude) +
		math.Cos(p.Latitude*radian)*math.Cos(q.Latitude*radian)*haversine(q.Longitude-p.Longitude)
	return 2 * earthRadius * math.Asin(math.Sqrt(min(h, 1)))
}

// Read reads a file as JSON if it looks or is named so, and else as GML.
func Read(path string) (*Graph, error) {
	text, err := yamlfile.ReadText(path)
	if err != nil {
		return nil, err
	}
	return parse(path, text)
}

func parse(path string, text []byte) (*Graph, error) {
	r := reader{path: path}
	parseFormat := parseGML
	switch start := bytes.TrimSpace(text); {
	case len(start) == 0:
		return nil, fmt.Errorf("%s is empty", path)
	case start[0] == '<':
		return nil, fmt.Errorf("%s:1: this is XML, such as GraphML; save the topology as GML or node-link JSON", path)
	case start[0] == '{', start[0] == '[', strings.EqualFold(filepath.Ext(path), ".json"):
		parseFormat = parseJSON
	}
	graph, err := parseFormat(text)
	if err == nil {
		err = r.read(graph)
	}
	if err != nil {
		return nil, fmt.Errorf("%s:%w", path, err)
	}
	r.Name = firstName(r.Name, strings.TrimSuffix(filepath.Base(path), filepath.Ext(path)), "graph")
	return &r.Graph, nil
}
