package main

import (
	"fmt"
	"io"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

type migrationView struct {
	ID              string         `json:"id"`
	Router          string         `json:"router"`
	From            string         `json:"from"`
	To              string         `json:"to"`
	Result          string         `json:"result"`
	Freeze          millis         `json:"freeze_ms"`
	Total           millis         `json:"total_ms"`
	Phases          []phaseView    `json:"phases"`
	Error           string         `json:"error,omitempty"`
	PausedAt        string         `json:"paused_at,omitempty"`
	Dataplane       string         `json:"dataplane"`
	Started         time.Time      `json:"started"`
	PredictedFreeze millis         `json:"predicted_freeze_ms"`
	Budget          millis         `json:"budget_ms"`
	FreezeSteps     []phaseView    `json:"freeze_steps"`
	Timers          []timerView    `json:"timers"`
	Rounds          []transferView `json:"rounds"`
	LastTransfer    transferView   `json:"last_transfer"`
	SentBytes       size           `json:"sent_bytes"`
	HeldFrames      uint32         `json:"held_frames"`
	MovedPorts      []string       `json:"moved_ports"`
	Notes           []string       `json:"notes"`
	LinkMoves       []phaseView    `json:"link_moves"`
	Verdict         *verdictView   `json:"verdict,omitempty"`
}

type phaseView struct {
	Name     string `json:"name"`
	Start    millis `json:"start_ms"`
	Duration millis `json:"duration_ms"`
	ended    bool
}

type transferView struct {
	Bytes     size   `json:"bytes"`
	SentBytes size   `json:"sent_bytes"`
	Start     millis `json:"start_ms"`
	Duration  millis `json:"duration_ms"`
}

type timerView struct {
	Protocol  string `json:"protocol"`
	Port      string `json:"port"`
	Neighbour string `json:"neighbour"`
	Interval  millis `json:"interval_ms"`
	Timeout   millis `json:"timeout_ms"`
	Covered   bool   `json:"covered"`
	Reason    string `json:"reason,omitempty"`
}

func viewMigration(m *vroomv1.Migration) migrationView {
	ms := func(d *durationpb.Duration) millis { return toMillis(d.AsDuration()) }
	phase := func(p *vroomv1.Phase) phaseView {
		return phaseView{p.GetName(), ms(p.GetStart()), ms(p.GetDuration()), p.GetDuration() != nil}
	}
	transfer := func(t *vroomv1.Transfer) transferView {
		return transferView{size(t.GetBytes()), size(t.GetSentBytes()), ms(t.GetStart()), ms(t.GetDuration())}
	}
	timer := func(t *vroomv1.Timer) timerView {
		return timerView{t.GetProtocol(), t.GetPort(), t.GetNeighbour(), ms(t.GetInterval()), ms(t.GetTimeout()), t.GetCovered(), t.GetReason()}
	}
	return migrationView{
		ID: m.GetId(), Router: m.GetRouter(), From: m.GetFrom(), To: m.GetTo(), Dataplane: m.GetDataplane(),
		Result: strings.ToLower(strings.TrimPrefix(m.GetResult().String(), "RESULT_")),
		Error:  m.GetError(), PausedAt: m.GetPausedAt(), Started: m.GetStarted().AsTime(),
		Freeze: ms(m.GetFreeze()), Total: ms(m.GetTotal()), PredictedFreeze: ms(m.GetPredictedFreeze()), Budget: ms(m.GetBudget()),
		Phases: each(m.GetPhases(), phase), FreezeSteps: each(m.GetFreezeSteps(), phase), Timers: each(m.GetTimers(), timer),
		Rounds: each(m.GetRounds(), transfer), LastTransfer: transfer(m.GetLastTransfer()), SentBytes: size(m.GetSentBytes()),
		HeldFrames: m.GetHeldFrames(), MovedPorts: list(m.GetMovedPorts()), Notes: list(m.GetNotes()),
		LinkMoves: each(m.GetLinkMoves(), phase), Verdict: viewVerdict(m.GetVerdict()),
	}
}

// standing is the result, with where a running migration is or why one failed.
func (m migrationView) standing() string {
	switch {
	case m.Error != "":
		return m.Result + ": " + m.Error
	case m.PausedAt != "":
		return "paused at " + m.PausedAt
	case m.Result == "running" && len(m.Phases) > 0:
		return "running: " + m.Phases[len(m.Phases)-1].Name
	}
	return m.Result
}

// judged reports whether its verdict says more than that it was refused.
func (m migrationView) judged() bool {
	return m.Verdict != nil && (m.Result != "refused" || m.Verdict.Grade != "unknown")
}

// summarize says what came of a migration. Its error is printed elsewhere.
func (m migrationView) summarize(w io.Writer) {
	switch m.Result {
	case "done":
		fmt.Fprintf(w, "%s moved from %s to %s (migration %s)\n", m.Router, m.From, m.To, m.ID)
		row(w, "  freeze", m.describeFreeze())
		row(w, "  total", m.Total)
		row(w, "  rounds", fmt.Sprintf("%s; then %s in the freeze", m.describeRounds(), m.LastTransfer.Bytes))
		row(w, "  sent", fmt.Sprintf("%s, compressed", m.SentBytes))
	case "feasible":
		fmt.Fprintf(w, "%s can move from %s to %s; nothing was changed\n", m.Router, m.From, m.To)
		row(w, "  predicted freeze", m.PredictedFreeze)
		row(w, "  budget", m.Budget.orNone())
		if len(m.Timers) == 0 {
			row(w, "  tightest timer", "none found")
		} else {
			row(w, "  tightest timer", m.Timers[0])
		}
	case "rolled_back":
		fmt.Fprintf(w, "%s still runs on %s (migration %s was rolled back)\n", m.Router, m.From, m.ID)
	case "unfinished":
		fmt.Fprintf(w, "%s runs on %s, and %s still forwards for it; \"vroom resolve %s\" says more\n", m.Router, m.To, m.From, m.ID)
	}
	if m.judged() {
		m.Verdict.summarize(w)
	}
	for _, note := range m.Notes {
		row(w, "  note", note)
	}
}

func (m migrationView) describeFreeze() string {
	if m.Budget == 0 {
		return fmt.Sprintf("%s (predicted %s)", m.Freeze, m.PredictedFreeze)
	}
	return fmt.Sprintf("%s (predicted %s, budget %s)", m.Freeze, m.PredictedFreeze, m.Budget)
}

func (m migrationView) describeRounds() string {
	if len(m.Rounds) == 0 {
		return "0"
	}
	sizes := each(m.Rounds, func(t transferView) string { return t.Bytes.String() })
	if len(sizes) > 5 {
		sizes = []string{sizes[0], sizes[1], "...", sizes[len(sizes)-1]}
	}
	return fmt.Sprintf("%d (%s)", len(m.Rounds), strings.Join(sizes, ", "))
}

func (t timerView) String() string {
	text := t.Protocol
	if t.Port != "" {
		text += " on " + t.Port
	}
	if t.Neighbour != "" {
		text += " with " + t.Neighbour
	}
	text += fmt.Sprint(" gives up after ", t.Timeout)
	switch {
	case t.Covered:
		text += "; the stand-in covers it"
	case t.Reason != "":
		text += "; no stand-in: " + t.Reason
	}
	return text
}
