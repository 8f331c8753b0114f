package whatif

import (
	"cmp"
	"slices"

	"github.com/vroom-net/vroom/fleet/internal/model"
	"github.com/vroom-net/vroom/fleet/internal/underlay"
)

// Survey is what each single failure does.
type Survey struct {
	// Failures is the number that were tried.
	Failures int `json:"failures"`
	// Cuts are those that cut off routers which survive them, and the hosts that
	// run most routers. The worst is first.
	Cuts []Cut `json:"cuts"`
	// Overloads are the losses of a link or a shared-risk group that overload another link.
	Overloads []Overload `json:"overloads"`
	Notes     []string   `json:"notes"`
}

// Cut is a single point of failure.
type Cut struct {
	Failure string `json:"failure"`
	// Lost counts the routers that it takes down.
	Lost int `json:"lost"`
	// CutOff are the survivors outside the largest piece, or all if none is the
	// largest, and those that are parted from a cable.
	CutOff []string `json:"cut_off"`
	// Cause says what would have to change. It is "topology" if the loss of one
	// router makes the cut wherever that runs, "underlay" if links fail that
	// have no way round, and otherwise "placement".
	Cause string `json:"cause"`
}

// Overload is the link that a failure loads most.
type Overload struct {
	Failure string  `json:"failure"`
	Link    string  `json:"link"`
	Load    float64 `json:"load"`
}

// Explore tries every single failure.
func Explore(s *model.State) (*Survey, error) {
	a, err := newAnalysis(s)
	if err != nil {
		return nil, err
	}
	survey := &Survey{Failures: len(a.Failures), Cuts: []Cut{}, Overloads: []Overload{}, Notes: append([]string{}, s.Notes...)}
	cuts, avoidable := a.Cuts(), a.AvoidableCuts()
	for i, f := range a.Failures {
		ofLinks := f.Kind == underlay.Link || f.Kind == underlay.Risk
		if cuts.Fatal(i) {
			cut := Cut{Failure: f.String(), Lost: cuts.Taken(i), CutOff: []string{}, Cause: "placement"}
			if !avoidable.Fatal(i) {
				cut.Cause = "topology"
			} else if ofLinks {
				cut.Cause = "underlay"
			}
			for _, r := range cuts.CutBy(i) {
				cut.CutOff = append(cut.CutOff, s.Routers[r].Name)
			}
			survey.Cuts = append(survey.Cuts, cut)
		}
		if !ofLinks {
			continue
		}
		shifts := a.assess(f).Underlay
		if worst := slices.IndexFunc(shifts, func(s Shift) bool { return s.Load() > 1 && s.After > s.Before }); worst >= 0 {
			survey.Overloads = append(survey.Overloads, Overload{f.String(), shifts[worst].Name, shifts[worst].Load()})
		}
	}
	slices.SortStableFunc(survey.Cuts, func(a, b Cut) int { return cmp.Compare(b.Lost+len(b.CutOff), a.Lost+len(a.CutOff)) })
	slices.SortStableFunc(survey.Overloads, func(a, b Overload) int { return cmp.Compare(b.Load, a.Load) })
	return survey, nil
}
