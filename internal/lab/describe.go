package lab

import "github.com/vroom-net/vroom/internal/lab/internal/topology"

// Description is what Up would build.
type Description struct {
	Name  string   `json:"name"`
	Hosts []string `json:"hosts"`
	Nodes []Node   `json:"nodes"`
	// Notes name what the file asks for and does not get.
	Notes []string `json:"notes"`
}

// Node is a node of a Description.
type Node struct {
	Name string `json:"name"`
	// Role is "router", "plain" or "bridge". Only a router has an Image and a Host.
	Role  string `json:"role"`
	Image string `json:"image,omitempty"`
	Host  string `json:"host,omitempty"`
	// Exec has the lines that would run in it, as root.
	Exec []string `json:"exec"`
}

// Describe reads and checks what Up would, and starts nothing.
func Describe(fileOrName string, options Options) (Description, error) {
	p, err := planFor(fileOrName, options)
	if err != nil {
		return Description{}, err
	}
	roles := map[topology.Role]string{topology.Plain: "plain", topology.Router: "router", topology.Bridge: "bridge"}
	d := Description{Name: p.Name, Hosts: p.hosts, Notes: append([]string{}, p.Notes...)}
	for _, n := range p.Nodes {
		d.Nodes = append(d.Nodes, Node{n.Name, roles[n.Role], n.Image, p.home[n], append([]string{}, n.Exec...)})
	}
	return d, nil
}
