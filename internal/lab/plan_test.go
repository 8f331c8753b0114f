package lab

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

// planOf lays out a file whose folder also holds frr.conf, bird.conf and etc/.
func planOf(t *testing.T, text string, hosts int) (*plan, error) {
	dir := t.TempDir()
	write := func(name, content string) error {
		return os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600)
	}
	err := errors.Join(os.Mkdir(filepath.Join(dir, "etc"), 0o700), write("lab.yml", text),
		write("frr.conf", "\ufeffown\r\n"), write("bird.conf", "bird"), write("etc/frr.conf", "common"), write("etc/daemons", "ospfd"))
	if err != nil {
		t.Fatal(err)
	}
	t.Chdir(dir)
	loaded, err := loadTopology("lab.yml")
	if err != nil {
		return nil, err
	}
	return newPlan(loaded, hosts, "kernel")
}

func (p *plan) describe() (lines []string) {
	add := func(format string, args ...any) { lines = append(lines, fmt.Sprintf(format, args...)) }
	for _, n := range p.Routers() {
		add("%s: %s on %s, exec %q", n.Name, n.Image, p.home[n], n.Exec)
		for _, f := range p.specs[n].GetFiles() {
			add("  %s %q", f.GetPath(), f.GetContent())
		}
		for _, port := range p.specs[n].GetPorts() {
			far := port.GetPseudowire()
			add("  %s %s %d %v %s", port.GetName(), port.GetMac(), port.GetMtu(), port.GetAddresses(),
				port.GetAttachment().GetInterface()+strings.Trim(far.GetHost()+"/"+far.GetRouter()+"/"+far.GetPort(), "/"))
		}
	}
	for _, s := range p.segments {
		add("%s: %d plain", s.name, len(s.plain))
	}
	for _, w := range p.wires {
		add("wire from %s %s", w.Ends[0].Node.Name, w.nic)
	}
	return append(lines, p.Notes...)
}

func TestPlan(t *testing.T) {
	p, err := planOf(t, `name: t
mgmt: {network: x}
topology:
  defaults: {exec: [first]}
  kinds:
    linux: {exec: [second]}
  groups:
    frr: {image: "frr:9", binds: ["etc:/etc/frr:ro"], exec: [third]}
  nodes:
    z: {group: frr, binds: ["frr.conf:/etc/frr/frr.conf"], exec: [last]}
    y: {image: "example/bird:3.1", binds: ["bird.conf:/usr/local/etc/bird.conf"], env: {A: b}}
    x: {binds: ["bird.conf:/etc/bird.conf"], labels: {vroom.host: h2}}
    pc: {binds: ["frr.conf:/no/such/place"]}
    far: {exce: [ls]}
    lan: {kind: bridge}
  links:
    - {endpoints: ["z:eth1", "y:eth1"], mtu: 9000}
    - type: veth
      endpoints:
        - {node: lan, interface: p1}
        - {node: z, interface: eth2, mac: "02:00:00:00:00:01", ipv6: "fd00::1/64"}
    - {endpoints: ["x:eth1", "lan:p2"], ipv4: [10.0.0.1/24]}
    - endpoints: ["pc:eth1", "lan:p3"]
    - endpoints: ["y:eth2", "pc:eth2"]
    - {endpoints: ["x:eth2", "far:eth1"], labels: {vroom.cable: h1}}
    - endpoints: ["pc:eth3", "far:eth2"]
`, 2)
	if err != nil {
		t.Fatal(err)
	}
	want := []string{
		`z: frr on h1, exec ["first" "second" "third" "last"]`,
		`  /etc/frr/daemons "ospfd"`,
		`  /etc/frr/frr.conf "own\n"`,
		`  eth1  9000 [] h2/y/eth1`,
		`  eth2 02:00:00:00:00:01 1500 [fd00::1/64] seg1`,
		`y: bird3 on h2, exec ["first" "second"]`,
		`  /etc/bird/bird.conf "bird"`,
		`  eth1  9000 [] h1/z/eth1`,
		`  eth2  1500 [] seg2`,
		`x: bird2 on h2, exec ["first" "second"]`,
		`  /etc/bird/bird.conf "bird"`,
		`  eth1  1500 [10.0.0.1/24] seg1`,
		`  eth2  1500 [] h1//cable1`,
		`seg1: 1 plain`,
		`seg2: 1 plain`,
		`wire from far cable1`,
		`wire from pc `,
		`lab.yml:2: "mgmt" is not supported, and is ignored`,
		`lab.yml:8: vroom's own frr image stands in for frr:9`,
		`lab.yml:11: vroom's own bird3 image stands in for example/bird:3.1`,
		`lab.yml:14: "exce" is not supported, and is ignored; did you mean "exec"?`,
	}
	if diff := cmp.Diff(want, p.describe()); diff != "" {
		t.Error(diff)
	}
}

func TestBadTopologies(t *testing.T) {
	const router = `r: {binds: ["frr.conf:/etc/frr/frr.conf"]`
	for _, c := range []struct{ nodes, link, want string }{
		{"", "", "3: there are no nodes"},
		{"a: {kind: nokia_srlinux}", "", `3: kind "nokia_srlinux" is not supported`},
		{"a/b: ", "", `"a/b", must be`},
		{"a: {binds: [missing:/x]}", "", "missing: no such file"},
		{"a: {binds: [frr.conf]}", "", "SOURCE:/TARGET"},
		{"a: {exec: ls}", "", "exec must be a list"},
		{`a: {binds: ["frr.conf:/frr.conf", "bird.conf:/bird.conf"]}`, "", "both frr.conf and bird.conf"},
		{router + ", labels: {vroom.hots: h1}}", "", `did you mean "vroom.host"`},
		{router + ", labels: {vroom.host: h3}}", "", "the hosts are h1 to h2"},
		{router + ", labels: {vroom.image: bird3}}", "", "cannot be bird3"},
		{"a: ", "{endpoints: [a:eth1]}", "4: a link needs a list of two"},
		{"a: ", "{endpoints: [a:eth1, a]}", "NODE:INTERFACE"},
		{"a: ", "{endpoints: [a:eth1, a:eth1]}", "both ends"},
		{"a: ", "{endpoints: [a:eth1, a:e/1]}", `"e/1" cannot be`},
		{"a: ", "{endpoints: [a:eth1, a:eth2]}, {endpoints: [a:eth3, a:eth1]}", "a:eth1 is on another link"},
		{"a: ", "{endpoints: [a:eth1, host:eth0]}", "no packet may leave"},
		{router + "}, a: ", "{endpoints: [r:eth1, a:eth1], mtu: 576}", "at least 1280"},
		{router + "}", "{endpoints: [r:eth1, r:eth2]}", "back to itself"},
		{router + "}, s: {binds: [frr.conf:/frr.conf, /dev/null:/x]}", "", "/dev/null is not a plain file"},
		{"a: {exec: [" + strings.Repeat("x,", 1025) + "]}", "", "the limit of 1024"},
		{"a: ", strings.Repeat("{},", 4097), "4096 links"},
		{"a: ", "{type: macvlan}", `type "macvlan"`},
		{"a: ", "{endpoints: [a:eth1, a:eth2], mtu: 9}", "mtu must be"},
		{"a: ", "{endpoints: [a:eth1, a:eth2], ipv4: [10.0.0.1]}", "prefix length"},
		{"a: ", "{endpoints: [a:eth1, a:eth2], labels: {vroom.cable: h1}}", "between a router and a plain node"},
		{"alpha: ", "{endpoints: [alpha:eth1, alpah:eth2]}", `did you mean "alpha"`},
		{"a: , s: {kind: bridge}", "{endpoints: [a:eth1, s:1]}, {endpoints: [a:eth2, s:2], mtu: 9000}", "one MTU"},
	} {
		_, err := planOf(t, fmt.Sprintf("name: t\ntopology:\n  nodes: {%s}\n  links: [%s]\n", c.nodes, c.link), 2)
		if err == nil || !strings.HasPrefix(err.Error(), "lab.yml:") || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s %s: got %v, want %q", c.nodes, c.link, err, c.want)
		}
	}
}

func TestBuiltinLabsNeedNoNotes(t *testing.T) {
	for _, name := range builtinNames {
		loaded, err := loadTopology(name)
		if err != nil {
			t.Fatal(err)
		}
		if loaded.Name != name || len(loaded.Routers()) < 3 || len(loaded.Notes) > 0 {
			t.Errorf("%s: %+v", name, loaded)
		}
	}
}

func FuzzTopology(f *testing.F) {
	f.Add(`name: t
topology:
  defaults: {kind: linux, exec: [ls]}
  groups: {g: {image: "bird:3", labels: {vroom.host: h2}}}
  nodes: {r: {binds: ["frr.conf:/frr.conf"]}, s: {group: g, binds: ["bird.conf:/bird.conf"]}, pc: , lan: {kind: bridge}}
  links:
    - {endpoints: ["r:eth1", "s:eth1"], mtu: 9000, ipv4: [10.0.0.1/24]}
    - endpoints: [{node: lan, interface: p}, {node: r, interface: eth2, mac: "02:00:00:00:00:01"}]
    - {endpoints: ["s:eth2", "pc:eth1"], labels: {vroom.cable: h1}}
`)
	elsewhere := regexp.MustCompile(`(^|[^:])/[^0-9]|\.\.|\\`)
	f.Fuzz(func(t *testing.T, text string) {
		if elsewhere.MatchString(text) || strings.ContainsAny(text, "$~") {
			t.Skip("it could bind this machine's files")
		}
		if _, err := planOf(t, text, 2); err != nil && !strings.Contains(err.Error(), "lab.yml") {
			t.Errorf("the error does not name the file: %v", err)
		}
	})
}

func TestWhatMakesARouter(t *testing.T) {
	const both = `binds: ["frr.conf:/etc/frr/frr.conf", "bird.conf:/etc/bird.conf"]`
	for node, want := range map[string]string{
		`binds: ["etc/daemons:/etc/frr/daemons"]`:                                "frr; no frr.conf is bound",
		`image: "quay.io/frrouting/frr:10.2"`:                                    "frr; no /etc/frr/daemons is bound",
		`image: "frr-monitor"`:                                                   "; this machine's programs stand in",
		`binds: ["frr.conf:/etc/frr/bgpd.conf", "frr.conf:/etc/frr/zebra.conf"]`: "frr; frr.conf is made of zebra.conf, bgpd.conf",
		`binds: ["etc:/etc/frr", "frr.conf:/etc/frr/bgpd.conf"]`:                 "frr; FRR reads frr.conf, and so not bgpd.conf",
		`binds: ["etc:/etc/frr", "frr.conf:/etc/network/interfaces"]`:            "frr; no ifup",
		`binds: ["bird.conf:/bird.conf", "etc/daemons:/etc/frr/daemons"]`:        "bird2; ",
		both + ", labels: {vroom.image: bird3}":                                  "bird3; ",
		`labels: {vroom.image: "frr:10.3"}`:                                      "frr:10.3; ",
		both + ", image: frrouting/frr":                                          "frr; stands in",
		`binds: ["frr.conf:/proc/new", "frr.conf:/etc"]`:                         "; nothing can be bound at /proc/new",
		`sysctls: {kernel.panic: 1}`:                                             "; kernel.panic is not set",
	} {
		p, err := planOf(t, "name: t\ntopology: {nodes: {n: {"+node+"}}}", 1)
		if err != nil {
			t.Fatal(err)
		}
		image, note, _ := strings.Cut(want, "; ")
		if n := p.Nodes[0]; n.Image != image || len(n.Sysctls) > 0 || !strings.Contains(strings.Join(p.Notes, "\n"), note) {
			t.Errorf("%s: got %q and %q, want %s", node, n.Image, p.Notes, want)
		}
	}
}

func TestVariables(t *testing.T) {
	t.Setenv("SET", "yes")
	t.Setenv("EMPTY", "")
	p, err := planOf(t, `name: t-$SET
topology:
  nodes:
    h2:
      exec: ["${SET:=no} ${EMPTY:-a} ${EMPTY-b}. ${NOT_SET=c} $NOT_SET ${NOT_SET} $$SET $1 __clabNodeName__"]
      cmd: one
    other:
      cmd: two`, 2)
	if err != nil {
		t.Fatal(err)
	}
	got := append([]string{p.Name, p.Nodes[0].Exec[0]}, p.Notes...)
	want := []string{
		"t-yes", "yes a . c $NOT_SET ${NOT_SET} $SET $1 h2", `lab.yml:6: "cmd" is not supported, and is ignored (on 2 lines)`,
		"a node has the usual name of a host, so the hosts are vh1 to vh2",
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
	if _, err := planOf(t, "name: t\ntopology:\n  nodes:\n{{- range $i := seq 1 3 }}\n", 1); err == nil || !strings.HasPrefix(err.Error(), "lab.yml:4: Go templates") {
		t.Errorf("a template gave %v", err)
	}
}
