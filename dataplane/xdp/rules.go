package xdp

import (
	"slices"

	"github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/dataplane/internal/core"
)

const maxRules = 256

// ruleCell is struct rule.
type ruleCell struct {
	link
	action      uint32
	root        ref
	wire        uint32
	hasSelector uint32
	selector    core.Selector
}

func (f *fib) PutRules(rules dataplane.Rules) (err error) {
	list := rules.List
	if len(list) > maxRules {
		list = append(slices.Clone(list[:maxRules-1]), dataplane.Rule{Action: dataplane.SlowPath})
	}
	cells := make([]ruleCell, len(list))
	for i, rule := range list {
		cells[i] = ruleCell{action: uint32(rule.Action), wire: rule.InPort, selector: core.NewSelector(rule.From, rule.To)}
		if cells[i].selector != (core.Selector{}) {
			cells[i].hasSelector = 1
		}
		if rule.Action == dataplane.Forward {
			if cells[i].root, err = f.root(tableKey{rules.Family, rule.Table}); err != nil {
				return err
			}
		}
	}
	if err := f.reserve(len(cells)); err != nil {
		return err
	}
	var first ref
	for _, rule := range slices.Backward(cells) {
		rule.next, first = first, f.take()
		*at[ruleCell](&f.arena, first) = rule
	}
	family := 0
	if rules.Family == dataplane.IPv6 {
		family = 1
	}
	f.list(f.header().rules[family].Swap(first), f.retire)
	f.tooManyRules[family] = len(rules.List) > maxRules
	return nil
}
