package lab

import "github.com/vroom-net/vroom/client"

// Summary is what can be known of a lab without entering it.
type Summary struct {
	Name string
	// Config reaches its agents.
	Config client.Config
	// Nodes are its routers and plain nodes.
	Nodes []string
	// Inventory is the path of the one that describes it.
	Inventory string
}

// List describes the labs that are up. It leaves out those of another version
// of vroom, which Open explains.
func List() ([]Summary, error) {
	all, err := folders()
	var up []Summary
	for _, f := range all {
		if r, err := f.readRecord(); err == nil && f.isUp() {
			up = append(up, Summary{f.name(), f.clientConfig(r.Hosts), append(r.Routers, r.Plain...), f.path(inventoryFile)})
		}
	}
	return up, err
}

// Find is the name of the lab that Open would open.
func Find(name string) (string, error) {
	f, err := find(name)
	if err != nil {
		return "", err
	}
	_, err = f.readRecord()
	return f.name(), err
}
