package graphfile

import (
	"cmp"
	"fmt"
	"regexp"
	"strconv"

	"github.com/vroom-net/vroom/internal/bitrate"
)

// reader makes a Graph of the values of a file.
type reader struct {
	Graph
	path string
	// index finds a node by its id.
	index map[string]int
}

func (r *reader) note(at *value, format string, args ...any) {
	r.Notes = append(r.Notes, fmt.Sprintf("%s:%v", r.path, errorAt(at.line, format, args...)))
}

func (r *reader) read(root *value) error {
	nodes, about := root.get("nodes").members(), root.get("graph")
	if len(nodes) == 0 {
		return errorAt(root.line, "there are no nodes; give a topology in GML or node-link JSON")
	}
	if adjacency := root.get("adjacency"); adjacency != nil {
		return errorAt(adjacency.line, "this is NetworkX's adjacency format; write the graph with node_link_data")
	}
	r.Name = about.get("name", "label", "network").String()
	if err := r.readNodes(nodes); err != nil {
		return err
	}
	directed, _ := strconv.ParseBool(root.get("directed").String()) // A graph is undirected unless it says so.
	return cmp.Or(r.readEdges(root.get("edges", "links").members(), directed), r.readDemands(about.get("demands")))
}

func (r *reader) readNodes(nodes []*value) error {
	r.index = map[string]int{}
	for i, v := range nodes {
		// D3 gives no ids, and counts the nodes instead.
		id := cmp.Or(v.get("id").String(), strconv.Itoa(i))
		if first, taken := r.index[id]; taken {
			return errorAt(v.line, "the node on line %d has the id %s already", nodes[first].line, id)
		}
		r.index[id] = i
		position, err := positionOf(v)
		if err != nil {
			return err
		}
		r.Nodes = append(r.Nodes, Node{Label: v.get("label", "name").String(), Position: position})
	}
	r.placeByPos(nodes)
	r.nameNodes(nodes)
	return nil
}

func positionOf(node *value) (*Position, error) {
	latitude, longitude := node.get("latitude", "lat"), node.get("longitude", "lon", "lng")
	if latitude.String() == "" || longitude.String() == "" {
		return nil, nil
	}
	north, err1 := latitude.number(-90, 90)
	east, err2 := longitude.number(-180, 180)
	return &Position{north, east}, cmp.Or(err1, err2)
}

// placeByPos reads "pos", which is a longitude and a latitude in some files, and
// a point of a drawing in others.
func (r *reader) placeByPos(nodes []*value) {
	positions := map[int]*Position{}
	for i, v := range nodes {
		pos := v.get("pos").members()
		if len(pos) != 2 || r.Nodes[i].Position != nil {
			continue
		}
		east, err1 := pos[0].number(-180, 180)
		north, err2 := pos[1].number(-90, 90)
		if err1 != nil || err2 != nil {
			r.note(pos[0], `this "pos" is not a longitude and a latitude, so all are ignored`)
			return
		}
		positions[i] = &Position{north, east}
	}
	for i, position := range positions {
		r.Nodes[i].Position = position
	}
}

func (r *reader) node(at *value, id string) (int, error) {
	i, ok := r.index[id]
	if !ok {
		return 0, errorAt(at.line, "no node has the id %q", id)
	}
	return i, nil
}

func (r *reader) readEdges(edges []*value, directed bool) error {
	// oneWay counts the edges of a directed graph whose way back is yet to come.
	oneWay := map[[2]int]int{}
	for _, v := range edges {
		e, err := r.edgeOf(v)
		switch back := [2]int{e.To, e.From}; {
		case err != nil:
			return err
		case e.From == e.To:
			r.note(v, "the edge from %s to itself is left out", r.Nodes[e.From].Name)
		case directed && oneWay[back] > 0:
			oneWay[back]--
		default:
			oneWay[[2]int{e.From, e.To}]++
			r.Edges = append(r.Edges, e)
		}
	}
	return nil
}

func (r *reader) edgeOf(v *value) (e Edge, err error) {
	source, target := v.get("source"), v.get("target")
	if source == nil || target == nil {
		return e, errorAt(v.line, "an edge needs a source and a target")
	}
	if e.From, err = r.node(source, source.String()); err != nil {
		return e, err
	}
	if e.To, err = r.node(target, target.String()); err != nil {
		return e, err
	}
	// Files that say "distance" or "length" do not agree on the unit.
	dist := v.get("dist")
	if from, to := r.Nodes[e.From].Position, r.Nodes[e.To].Position; dist == nil && from != nil && to != nil {
		e.Kilometres = from.KilometresTo(*to)
	} else if e.Kilometres, err = dist.number(0, 1e6); err != nil {
		return e, err
	}
	e.Capacity, err = r.capacityOf(v)
	return e, err
}

var carrier = regexp.MustCompile(`^(OC|STM)-?(\d{1,3})c?$`)

func (r *reader) capacityOf(edge *value) (bitrate.Rate, error) {
	const (
		oc1 = 51840 * bitrate.Kbit
		// A bare number below a telephone line's rate is in some larger unit.
		slowest = 56 * bitrate.Kbit
	)
	if v := edge.get("LinkSpeedRaw", "capacity"); v != nil {
		var rate bitrate.Rate
		if bits, err := v.number(0, 1e15); err == nil && bits > 0 && bits < float64(slowest) {
			r.note(v, `%s %s is too little for bits a second, and is ignored; give it a unit, as in "%[2]sM"`, v.key, v)
		} else if err == nil {
			rate = bitrate.Rate(bits)
		} else if err := rate.Set(v.String()); err != nil {
			return 0, errorAt(v.line, "%s %q: %v", v.key, v.text, err)
		}
		return rate, nil
	}
	// The Topology Zoo gives no speed for a link that it knows by its carrier.
	match := carrier.FindStringSubmatch(edge.get("LinkType", "LinkLabel").String())
	if match == nil {
		return 0, nil
	}
	level, err := strconv.Atoi(match[2])
	if match[1] == "STM" {
		level *= 3
	}
	return bitrate.Rate(level) * oc1, err
}

// readDemands reads {"source id": {"target id": value}}.
func (r *reader) readDemands(demands *value) error {
	for _, source := range demands.members() {
		for _, target := range source.list {
			from, err1 := r.node(source, source.key)
			to, err2 := r.node(target, target.key)
			amount, err3 := target.number(0, 1e18)
			if err := cmp.Or(err1, err2, err3); err != nil {
				return err
			}
			r.Demands = append(r.Demands, Demand{from, to, amount})
		}
	}
	return nil
}
