package inventory

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/vroom-net/vroom/fleet/internal/ahp"
	"github.com/vroom-net/vroom/fleet/internal/model"
	"github.com/vroom-net/vroom/internal/suggest"
	"github.com/vroom-net/vroom/internal/yamlfile"
)

func (inv *Inventory) readPolicy() error {
	node, policy, o := inv.root.Key("policy"), inv.file.Policy, &inv.options
	o.Spare, o.AllowSPOF = int(policy.SpareHosts), policy.AllowSPOF
	if policy.Headroom != nil {
		o.Headroom = float64(*policy.Headroom)
	}
	if policy.MinGain != nil {
		o.MinGain = float64(*policy.MinGain)
	}
	if policy.MigrationRate != nil {
		o.MigrationRate = float64(*policy.MigrationRate)
	}
	if policy.Dwell != nil {
		if o.Dwell = *policy.Dwell; o.Dwell < 0 {
			return node.Key("dwell").Errorf("dwell cannot be negative")
		}
	}
	if err := inv.prefer(node, policy.Preferences, &o.Weights); err != nil {
		return err
	}
	return inv.prefer(node.Key("consolidate"), policy.Consolidate, &o.ConsolidateWeights)
}

func (inv *Inventory) prefer(node yamlfile.Node, p Preferences, weights *model.Weights) error {
	if p.Weights == nil && p.Compare == nil {
		return nil
	}
	if p.Compare != nil {
		node = node.Key("compare")
	} else {
		node = node.Key("weights")
	}
	chosen, warning, err := p.Weigh()
	if err != nil {
		return node.Errorf("%w", err)
	}
	if *weights = chosen; warning != "" {
		inv.warn("%s", node.Errorf("%s", warning))
	}
	return nil
}

// ParsePreferences reads weights such as "power=3", and comparisons such as "power:stretch=3".
func ParsePreferences(weights, compare []string) (Preferences, error) {
	p := Preferences{Compare: compare}
	for _, text := range weights {
		name, value, _ := strings.Cut(text, "=")
		var weight Number
		if weight.UnmarshalText([]byte(value)) != nil {
			return p, fmt.Errorf("%q is no weight; write one as power=3", text)
		}
		if p.Weights == nil {
			p.Weights = map[string]Number{}
		}
		name = strings.ReplaceAll(strings.TrimSpace(name), "-", "_")
		if _, again := p.Weights[name]; again {
			return p, fmt.Errorf("%s has two weights", name)
		}
		p.Weights[name] = weight
	}
	return p, nil
}

// Weigh returns weights that add up to 1, and a warning if the comparisons are
// inconsistent. An objective that is not named counts for nothing.
func (p Preferences) Weigh() (weights model.Weights, warning string, err error) {
	if len(p.Weights) > 0 && len(p.Compare) > 0 {
		return weights, "", errors.New("give weights or comparisons, not both")
	}
	objectives := model.Objectives[:]
	var list [len(model.Objectives)]float64
	for _, name := range slices.Sorted(maps.Keys(p.Weights)) {
		i := slices.Index(objectives, name)
		if i < 0 {
			return weights, "", fmt.Errorf("there is no objective %q%s", name, suggest.OrList(name, objectives))
		}
		list[i] = float64(p.Weights[name])
	}
	if len(p.Compare) > 0 {
		comparisons := make([]ahp.Comparison, len(p.Compare))
		for i, text := range p.Compare {
			if comparisons[i], err = ahp.Parse(text, objectives); err != nil {
				return weights, "", err
			}
		}
		result, err := ahp.Weigh(comparisons)
		if err != nil {
			return weights, "", err
		}
		for i, name := range objectives {
			list[i] = result.Weights[name]
		}
		warning = result.Warning
	}
	if slices.Max(list[:]) == 0 {
		return weights, "", errors.New("some objective needs a weight above 0")
	}
	return model.WeightsOf(list).Normal(), warning, nil
}
