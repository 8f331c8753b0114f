package paper

import (
	"cmp"
	"context"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/vroom-net/vroom/internal/bench/freeze"
)

// Step is the times of a migration's steps with one size of table: section 4.6.2.
type Step struct {
	Prefixes int
	// Memory is what the first round of pre-copy read, and Sent all that crossed
	// the link, compressed.
	Memory, Sent uint64
	// Precopy fills the target's data plane while it copies memory. Dump and
	// Restore are most of Freeze. All are medians.
	Precopy, Dump, Restore, Freeze, Clone, Cutover, Total time.Duration
	// PaperDump is from Table 4.1, and the times to fill the software and the
	// hardware FIB from Table 4.2. Each is zero for a size that its table lacks.
	PaperDump                    uint64
	PaperSoftware, PaperHardware time.Duration
}

var paperSteps = []Step{
	{Prefixes: 0, PaperDump: 3.2e6},
	{Prefixes: 100, PaperSoftware: seconds(0.2110), PaperHardware: seconds(0.0102)},
	{Prefixes: 1000, PaperSoftware: seconds(2.0880), PaperHardware: seconds(0.0973)},
	{Prefixes: 10_000, PaperDump: 24.2e6, PaperSoftware: seconds(20.9851), PaperHardware: seconds(0.9634)},
	{Prefixes: 15_000, PaperSoftware: seconds(33.8988), PaperHardware: seconds(1.4399)},
	{Prefixes: 100_000, PaperDump: 46.4e6},
	{Prefixes: 200_000, PaperDump: 58.4e6},
	{Prefixes: 300_000, PaperDump: 71.1e6},
	{Prefixes: 400_000, PaperDump: 97.3e6},
	{Prefixes: largestTable, PaperDump: 124.1e6},
}

// steps lets one router's table grow, and moves it at each size.
func (r *run) steps(ctx context.Context) error {
	if err := r.upSmall(ctx); err != nil {
		return err
	}
	table, fed := r.sample(largestTable), 0
	// So that each size is from all over the table, and the same in each run.
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(table), func(i, j int) { table[i], table[j] = table[j], table[i] })
	for _, step := range paperSteps {
		if step.Prefixes > len(table) {
			r.say("note: sizes from %d on are left out, since the table has %d IPv4 prefixes", step.Prefixes, len(table))
			break
		}
		r.say("%d prefixes", step.Prefixes)
		if err := r.feed(ctx, slices.SortedFunc(slices.Values(table[fed:step.Prefixes]), netip.Prefix.Compare)); err != nil {
			return err
		}
		fed = step.Prefixes
		if err := r.timeSteps(ctx, &step); err != nil {
			return err
		}
		r.results.Steps = append(r.results.Steps, step)
	}
	return nil
}

func (r *run) timeSteps(ctx context.Context, s *Step) error {
	samples := map[*time.Duration]freeze.Samples{}
	for range cmp.Or(r.Runs, 3) {
		m, err := r.migrate(ctx, nil, nil)
		if err != nil {
			return err
		}
		for field, d := range map[*time.Duration]time.Duration{
			&s.Precopy: took(m.GetPhases(), "precopy"), &s.Clone: took(m.GetPhases(), "clone"), &s.Cutover: took(m.GetPhases(), "cutover"),
			&s.Dump: took(m.GetFreezeSteps(), "dump"), &s.Restore: took(m.GetFreezeSteps(), "restore"),
			&s.Freeze: m.GetFreeze().AsDuration(), &s.Total: m.GetTotal().AsDuration(),
		} {
			samples[field] = append(samples[field], d)
		}
		// A host that cannot track pages reads them all in the freeze instead.
		s.Memory, s.Sent = max(m.GetRounds()[0].GetBytes(), m.GetLastTransfer().GetBytes()), m.GetSentBytes()
	}
	for field, all := range samples {
		*field = all.Median()
	}
	return nil
}
