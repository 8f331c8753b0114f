package discover

import (
	"slices"

	"github.com/vroom-net/vroom/internal/lab"
)

// LabInventory is the path of a lab's own inventory if commands talk to a lab,
// and else empty.
func (c Choice) LabInventory() string {
	// Whatever is wrong shows when the hosts are needed.
	current, _ := c.Current()
	labs, _ := lab.List()
	if i := slices.IndexFunc(labs, func(l lab.Summary) bool { return OfLab(l.Name) == current.Name }); i >= 0 {
		return labs[i].Inventory
	}
	return ""
}
