package graphfile

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/vroom-net/vroom/internal/bitrate"
)

const zooStyle = `# A comment [ with a bracket
Creator "someone"
graph [
  label "Two Coasts"
  node [ id 7 label "New York" Longitude -74.01 Latitude 40.71 ]
  node [ id 3 label "Troms&#248;" graphics [ x 1 y 2 ] ]
  node [ id 4 label "New York" ]
  node [ id 5 label "New York 2" Longitude -87.65 Latitude 41.85 ]
  node [ id 6 label "?" ]
  edge [ source 7 target 5 LinkSpeedRaw 10000000000.0 ]
  edge [ source 5 target 7 LinkType "OC-48" ]
  edge [ source 3 target 3 ]
  edge [ source 3 target 4 dist 12.5 capacity "1G" ]
  edge [ source 4 target 6 capacity 9920 ]
]`

const nodeLink = `{"directed": true, "graph": {"demands": {"b": {"a": 2.5}}},
"nodes": [{"id": "a", "name": "Zürich", "pos": [8.5, 47.4]}, {"id": "b", "pos": null}],
"links": [{"source": "a", "target": "b", "dist": 200}, {"source": "b", "target": "a", "dist": 200},
  {"source": "b", "target": "a", "LinkLabel": "STM-1"}]}`

var roughly = cmpopts.EquateApprox(0.001, 0)

func TestParse(t *testing.T) {
	for text, want := range map[string]Graph{
		zooStyle: {
			Name: "two-coasts",
			Nodes: []Node{
				{"New York", "new-york", &Position{40.71, -74.01}}, {"Tromsø", "tromso", nil}, {"New York", "new-york-3", nil},
				{"New York 2", "new-york-2", &Position{41.85, -87.65}}, {"?", "n6", nil},
			},
			Edges: []Edge{{0, 3, 1146, 10 * bitrate.Gbit}, {3, 0, 1146, 2488320 * bitrate.Kbit}, {1, 2, 12.5, bitrate.Gbit}, {2, 4, 0, 0}},
			Notes: []string{
				"net.txt:7: the node on line 5 is new-york already, so this one is new-york-3",
				"net.txt:12: the edge from tromso to itself is left out",
				`net.txt:14: capacity 9920 is too little for bits a second, and is ignored; give it a unit, as in "9920M"`,
			},
		},
		nodeLink: {
			Name:    "net",
			Nodes:   []Node{{"Zürich", "zurich", &Position{47.4, 8.5}}, {"", "b", nil}},
			Edges:   []Edge{{0, 1, 200, 0}, {1, 0, 0, 155520 * bitrate.Kbit}},
			Demands: []Demand{{1, 0, 2.5}},
		},
		"graph [ node [ id 0 label \"Z\xfcrich\" ] ]": {Name: "net", Nodes: []Node{{"Zürich", "zurich", nil}}},
		`{"nodes": [{"pos": [1, 2]}, {"pos": [640, 480]}], "links": [{"source": 0, "target": 1}]}`: {
			Name: "net", Nodes: []Node{{Name: "n0"}, {Name: "n1"}}, Edges: []Edge{{From: 0, To: 1}},
			Notes: []string{`net.txt:1: this "pos" is not a longitude and a latitude, so all are ignored`},
		},
	} {
		got, err := parse("net.txt", []byte(text))
		if err != nil {
			t.Fatal(err)
		}
		if diff := cmp.Diff(want, *got, roughly); diff != "" {
			t.Error(diff)
		}
	}
	if got := (Edge{Kilometres: 200}).Delay(); got != time.Millisecond {
		t.Errorf("200 km take %v", got)
	}
}

var refused = map[string]string{
	" \n":                                           "f is empty",
	"<graphml>":                                     "f:1: this is XML",
	"name lab":                                      `f:1: there is no "graph [ ... ]"`,
	"graph [ ]":                                     "f:1: there are no nodes",
	"graph [ ]\ngraph [ ]":                          "f:2: a second graph",
	"graph [\nnode [ id 1":                          `f:2: the [ of "node" is never closed`,
	"graph [ ]\n]":                                  `f:2: not valid GML: "]" stands where a key should`,
	"graph [\nnode [ label New York ] ]":            `f:2: not valid GML: "York" has no value`,
	"graph [\nnode [ label \"York ] ]":              "f:2: not valid GML: a quote is never closed",
	"graph [ node [ id 1 ]\nnode [ id 1 ]]":         "f:2: the node on line 1 has the id 1 already",
	"graph [ node [\nlat 91 lon 0 ] ]":              `f:2: "lat" must be a number from -90 to 90, not "91"`,
	"graph [ node []\nedge [ source 0 ] ]":          "f:2: an edge needs a source and a target",
	"graph [ node [] edge [ source 0\ntarget 9 ] ]": `f:2: no node has the id "9"`,
	"graph [ node [] node [] edge [ source 0 target 1\ndist NaN ]]":     `f:2: "dist" must be a number`,
	"graph [ node [] node [] edge [ source 0 target 1\ncapacity 1GB]]":  `f:2: capacity "1GB": give bits a second`,
	strings.Repeat("a [ ", 40):                                          "f:1: more than the limit",
	strings.Repeat("[", 40):                                             "f:1: more than the limit",
	"{\"nodes\": [\n{\"id\": 1},\n{\"id\" 2}]}":                         "f:3: not valid JSON",
	"{\"nodes\": [\n{\"id\": 1}":                                        "f:2: not valid JSON: the file is cut short",
	"{\"nodes\": [{}]}\n{}":                                             "f:2: not valid JSON: more follows",
	"{\n\"nodes\": \"\xfc\"}":                                           "f:2: the text is not UTF-8",
	"{\"nodes\": [{}],\n\"adjacency\": []}":                             "f:2: this is NetworkX's adjacency format",
	"{\"nodes\": [{}], \"graph\": {\"demands\":\n{\"0\": {\"1\": 5}}}}": `f:2: no node has the id "1"`,
}

func TestErrorsGiveTheLine(t *testing.T) {
	for text, want := range refused {
		if _, err := parse("f", []byte(text)); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestBothFormatsOfPublishedNetworksAgree(t *testing.T) {
	for name, want := range map[string][3]int{
		"topozoo-Abilene": {11, 14, 0}, "sndlib-abilene": {12, 15, 132}, "sndlib-geant": {22, 36, 462},
	} {
		path := filepath.Join("../../../shared/data/topologies", name)
		if _, err := os.Stat(path + ".gml"); err != nil {
			t.Skipf("%s.gml is absent", path)
		}
		gml, err1 := Read(path + ".gml")
		json, err2 := Read(path + ".json")
		if err1 != nil || err2 != nil {
			t.Fatal(err1, err2)
		}
		if got := [3]int{len(json.Nodes), len(json.Edges), len(json.Demands)}; got != want {
			t.Errorf("%s has %v nodes, edges and demands, want %v", name, got, want)
		}
		if diff := cmp.Diff(gml, json, cmpopts.IgnoreFields(Graph{}, "Demands")); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
		for _, e := range gml.Edges {
			got := gml.Nodes[e.From].Position.KilometresTo(*gml.Nodes[e.To].Position)
			if !cmp.Equal(got, e.Kilometres, cmpopts.EquateApprox(0.01, 2)) {
				t.Errorf("%s: the great circle has %.0f km, and the file's edge %.0f", name, got, e.Kilometres)
			}
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(zooStyle)
	f.Add(nodeLink)
	for text := range refused {
		f.Add(text)
	}
	name, place := regexp.MustCompile(`^[a-z0-9]([a-z0-9-]{0,50}[a-z0-9])?$`), regexp.MustCompile(`^f(:\d+: | is empty)`)
	f.Fuzz(func(t *testing.T, text string) {
		g, err := parse("f", []byte(text))
		if err != nil {
			if !place.MatchString(err.Error()) {
				t.Errorf("%v does not give the line", err)
			}
			return
		}
		seen := map[string]bool{}
		for _, n := range g.Nodes {
			if seen[n.Name] || !name.MatchString(n.Name) {
				t.Errorf("%q is a bad or repeated name", n.Name)
			}
			seen[n.Name] = true
		}
		for _, e := range g.Edges {
			if e.From == e.To || max(e.From, e.To) >= len(g.Nodes) || !(e.Kilometres >= 0) {
				t.Errorf("bad edge %+v", e)
			}
		}
	})
}
