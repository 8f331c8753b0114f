package controlplane

import "github.com/vroom-net/vroom/internal/proc"

// Memory is Census.Memory, at a small part of the cost of a Survey.
func (c *Container) Memory() (total uint64, err error) {
	tree, err := proc.Walk(c.init)
	if err != nil {
		return 0, err
	}
	defer tree.Close()
	for _, p := range tree {
		total += p.Memory
	}
	return total, nil
}
