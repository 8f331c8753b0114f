// Package cordon names the holders of cordons, and tells how each is lifted.
package cordon

import "fmt"

// The holders that vroom itself uses.
const (
	// Operator holds the cordons of drain, and those that name no holder.
	Operator = "operator"
	// Scheduler holds those of the hosts that it switches off.
	Scheduler = "scheduler"
)

// Advice ends a sentence that a cordon is in the way of.
func Advice(host, holder string) string {
	switch holder {
	case Operator:
		return fmt.Sprintf(`"vroom uncordon %s" lifts that`, host)
	case Scheduler: // The host may be going down, and would take an arriving router along.
		return fmt.Sprintf(`"vroom scheduler pause" brings the host back; only if no scheduler runs, use "vroom uncordon %s --holder %s"`, host, holder)
	}
	return fmt.Sprintf(`"vroom uncordon %s --holder %s" lifts that`, host, holder)
}
