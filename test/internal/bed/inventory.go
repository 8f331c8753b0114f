package bed

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
)

// Inventory is what a host holds, as its own tools list it.
type Inventory struct {
	Links, Filters, Mounts, Processes, Files []string
}

// Inventory lists a host's things. Images, and what CRIU has found out about the
// kernel, are left out, since hosts keep them.
func (b *Bed) Inventory(host string) Inventory {
	b.T.Helper()
	list := func(script string) []string { return strings.Fields(b.Sh(host, script)) }
	state := filepath.Join(b.Lab.Dir(), "hosts", host, "state")
	return Inventory{
		Links:     list("ls /sys/class/net"),
		Filters:   list(`for l in $(ls /sys/class/net); do for d in ingress egress; do tc filter show dev $l $d | sed -n "s/.*handle.*/$l:$d/p"; done; done`),
		Mounts:    list("cut -d ' ' -f 5 /proc/self/mountinfo"),
		Processes: list("exec ps -e -o comm:32="),
		Files:     list(fmt.Sprintf("cd %q; find . /run -xdev -path ./images -prune -o -not -name criu.kdat -print", state)),
	}
}

// Exceeds says of what there is more than there was. Only numbers count, since
// names may differ from one stay of a router to the next.
func (now Inventory) Exceeds(before Inventory) error {
	for kind, lists := range map[string][2][]string{
		"links": {before.Links, now.Links}, "filters": {before.Filters, now.Filters}, "mounts": {before.Mounts, now.Mounts},
		"processes": {before.Processes, now.Processes}, "files": {before.Files, now.Files},
	} {
		if len(lists[1]) > len(lists[0]) {
			added := slices.DeleteFunc(slices.Clone(lists[1]), func(name string) bool { return slices.Contains(lists[0], name) })
			return fmt.Errorf("%d %s have become %d; new names: %v", len(lists[0]), kind, len(lists[1]), added)
		}
	}
	return nil
}

// AwaitNoLeak waits until a host has no more than it had.
func (b *Bed) AwaitNoLeak(host string, before Inventory) {
	b.T.Helper()
	b.Await(func() error {
		if err := b.Inventory(host).Exceeds(before); err != nil {
			return fmt.Errorf("%s: %w", host, err)
		}
		return nil
	})
}
