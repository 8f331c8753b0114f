package lab

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"go.yaml.in/yaml/v3"

	"github.com/vroom-net/vroom/fleet"
)

func writeTemp(t *testing.T, name, content string) string {
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestLabOfAGraph(t *testing.T) {
	// Round robin would part both pairs.
	path := writeTemp(t, "net.json", `{"nodes": [{"id": "a"}, {"id": "pc1"}, {"id": "c"}, {"id": "d"}], "links": [
		{"source": "a", "target": "pc1", "dist": 200, "capacity": "1G"}, {"source": "a", "target": "pc1", "dist": 400}, {"source": "c", "target": "d"}]}`)
	p, err := planFor(path, Options{Hosts: 3})
	if err != nil {
		t.Fatal(err)
	}
	got := slices.DeleteFunc(p.describe(), func(line string) bool { return strings.Contains(line, "/etc/frr") })
	want := []string{
		"a: frr on h1, exec []", "  eth1  1500 [10.1.1.1/30] h1/r_pc1/eth1", "  eth2  1500 [10.1.2.1/30] h1/r_pc1/eth2", "  eth3  1500 [10.0.1.1/24] seg1",
		"r_pc1: frr on h1, exec []", "  eth1  1500 [10.1.1.2/30] h1/a/eth1", "  eth2  1500 [10.1.2.2/30] h1/a/eth2", "  eth3  1500 [10.0.2.1/24] seg2",
		"c: frr on h2, exec []", "  eth1  1500 [10.1.3.1/30] h2/d/eth1",
		"d: frr on h2, exec []", "  eth1  1500 [10.1.3.2/30] h2/c/eth1",
		"seg1: 1 plain", "seg2: 1 plain",
		path + ": the lab needs the name pc1, so that router is r_pc1",
		path + ": the graph is in pieces: no path joins a and c",
		"pc1 (10.0.1.2) is at a, and pc2 (10.0.2.2) at r_pc1",
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}

	text, err := yaml.Marshal(p.inventory(100e6))
	if err != nil {
		t.Fatal(err)
	}
	const wantInventory = "version: 1 hosts: - name: h1 site: a uplink: 100Mbit - name: h2 site: c uplink: 100Mbit - name: h3 site: a uplink: 100Mbit " +
		"links: - between: [a, pc1] capacity: 1Gbit delay: 1ms - between: [a, pc1] delay: 2ms - between: [c, d] " +
		"pseudowires: - between: [a, r_pc1] metric: 200 - between: [a, r_pc1] metric: 400 - between: [c, d] metric: 300"
	if diff := cmp.Diff(wantInventory, strings.Join(strings.Fields(string(text)), " ")); diff != "" {
		t.Error(diff)
	}
}

func TestAbileneHasASecondHostInChicago(t *testing.T) {
	p, err := planFor("abilene", Options{})
	if err != nil {
		t.Fatal(err)
	}
	if len(p.hosts) != 12 || p.siteOf("h5") != "chicago" || p.siteOf("h12") != "chicago" || p.requests["h12"] != nil {
		t.Errorf("the hosts are %v", p.inventory(0).Hosts)
	}
	for _, n := range p.Routers() {
		if p.home[n][1:] != n.Name[1:] {
			t.Errorf("%s is on %s", n.Name, p.home[n])
		}
	}
}

func TestTheFleetReadsEachInventory(t *testing.T) {
	for _, name := range builtinNames {
		p, err := planFor(name, Options{})
		path := writeTemp(t, inventoryFile, "")
		if err != nil || writeYAML(path, p.inventory(1e9)) != nil {
			t.Fatal(name, err)
		}
		if inv, err := fleet.LoadInventory(path); err != nil || len(inv.Warnings()) > 0 {
			t.Errorf("%s: %v %v", name, err, inv.Warnings())
		}
	}
}
