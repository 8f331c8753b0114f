package main

import (
	"fmt"
	"io"
	"slices"

	"github.com/vroom-net/vroom/internal/bench/paper"
)

type paperView struct {
	Steps    []paperStepView `json:"steps"`
	Loss     []loadView      `json:"loss"`
	Shared   []loadView      `json:"shared"`
	Backbone []backboneView  `json:"backbone"`
	Events   []linkEventView `json:"events"`
	Today    []procedureView `json:"today"`
}

type paperStepView struct {
	Prefixes      int    `json:"prefixes"`
	Memory        size   `json:"memory_bytes"`
	Sent          size   `json:"sent_bytes"`
	Precopy       millis `json:"precopy_ms"`
	Dump          millis `json:"dump_ms"`
	Restore       millis `json:"restore_ms"`
	Freeze        millis `json:"freeze_ms"`
	Clone         millis `json:"clone_ms"`
	Cutover       millis `json:"cutover_ms"`
	Total         millis `json:"total_ms"`
	PaperDump     size   `json:"paper_dump_bytes,omitempty"`
	PaperSoftware millis `json:"paper_software_fib_ms,omitempty"`
	PaperHardware millis `json:"paper_hardware_fib_ms,omitempty"`
}

type probesView struct {
	Sent      uint64 `json:"sent"`
	Lost      uint64 `json:"lost"`
	PerSecond int    `json:"per_second"`
	MeanDelay millis `json:"mean_delay_ms"`
	MaxDelay  millis `json:"max_delay_ms"`
}

type loadView struct {
	Dataplane string     `json:"dataplane"`
	Prefixes  int        `json:"prefixes"`
	Rate      int        `json:"packets_per_second"`
	Size      int        `json:"packet_bytes"`
	LinkRate  uint64     `json:"link_bits_per_second,omitempty"`
	Achieved  uint64     `json:"achieved_bits_per_second,omitempty"`
	Resting   probesView `json:"resting"`
	Moving    probesView `json:"moving"`
	Freeze    millis     `json:"freeze_ms"`
	Total     millis     `json:"total_ms"`
	Paper     string     `json:"paper"`
}

type heardView struct {
	Resets          int `json:"session_resets"`
	Updates         int `json:"bgp_updates"`
	LSAs            int `json:"lsas"`
	Retransmissions int `json:"lsa_retransmissions"`
}

type backboneView struct {
	Role        string      `json:"role"`
	Prefixes    int         `json:"prefixes"`
	Memory      size        `json:"memory_bytes"`
	Freeze      samplesView `json:"freeze"`
	Total       samplesView `json:"total"`
	Probes      probesView  `json:"probes"`
	Heard       heardView   `json:"heard"`
	PaperFreeze millis      `json:"paper_freeze_ms"`
	PaperHello  millis      `json:"paper_hello_ms"`
	PaperDump   size        `json:"paper_dump_bytes"`
}

type linkEventView struct {
	Freeze      millis    `json:"freeze_ms"`
	Held        int       `json:"lsas_in_freeze"`
	Learnt      millis    `json:"learnt_ms"`
	Heard       heardView `json:"heard"`
	PaperLearnt millis    `json:"paper_learnt_ms"`
}

type procedureView struct {
	Name        string     `json:"name"`
	Prefixes    int        `json:"prefixes"`
	EmptiesHost bool       `json:"empties_host"`
	Time        millis     `json:"time_ms"`
	Transit     probesView `json:"transit"`
	Customer    probesView `json:"customer"`
	Heard       heardView  `json:"heard"`
}

func viewPaper(r paper.Results) paperView {
	ms := toMillis
	probes := func(t paper.Traffic) probesView {
		return probesView{t.Sent, t.Lost, int(t.PerSecond), ms(t.MeanDelay), ms(t.MaxDelay)}
	}
	load := func(l paper.Load) loadView {
		view := loadView{l.Dataplane, l.Prefixes, l.Rate, l.Size, uint64(l.LinkRate), 0, probes(l.Resting), probes(l.Moving), ms(l.Freeze), ms(l.Total), l.Paper}
		if l.LinkRate > 0 {
			view.Achieved = uint64(l.Achieved())
		}
		return view
	}
	return paperView{
		Steps: each(r.Steps, func(s paper.Step) paperStepView {
			return paperStepView{
				s.Prefixes, size(s.Memory), size(s.Sent), ms(s.Precopy), ms(s.Dump), ms(s.Restore), ms(s.Freeze), ms(s.Clone), ms(s.Cutover), ms(s.Total),
				size(s.PaperDump), ms(s.PaperSoftware), ms(s.PaperHardware),
			}
		}),
		Loss: each(r.Loss, load), Shared: each(r.Shared, load),
		Backbone: each(r.Backbone, func(b paper.Backbone) backboneView {
			return backboneView{
				b.Role, b.Prefixes, size(b.Memory), viewSamples(b.Freeze), viewSamples(b.Total), probes(b.Traffic), heardView(b.Heard),
				ms(b.PaperFreeze), ms(b.PaperHello), size(b.PaperDump),
			}
		}),
		Events: each(r.Events, func(e paper.Event) linkEventView {
			return linkEventView{ms(e.Freeze), e.Held, ms(e.Learnt), heardView(e.Heard), ms(e.PaperLearnt)}
		}),
		Today: each(r.Today, func(p paper.Procedure) procedureView {
			return procedureView{p.Name, p.Prefixes, p.EmptiesHost, ms(p.Time), probes(p.Transit), probes(p.Customer), heardView(p.Heard)}
		}),
	}
}

func (p probesView) lost() string { return fmt.Sprintf("%d of %d", p.Lost, p.Sent) }

func (p probesView) delay() string {
	return fmt.Sprintf("%.3f ms, worst %s", float64(p.MeanDelay), p.MaxDelay)
}

// section prints a table if it has rows, and then what limits the comparison.
func section[Row any](w io.Writer, title string, heads []any, rows []Row, cells func(Row) []any, caveat string) {
	if len(rows) == 0 {
		return
	}
	fmt.Fprintln(w, title)
	row(w, heads...)
	for _, r := range rows {
		row(w, cells(r)...)
	}
	fmt.Fprintf(w, "%s\n\n", caveat)
}

func (v paperView) print(w io.Writer) {
	section(w, "Steps against the size of the table (4.6.2)",
		[]any{"PREFIXES", "MEMORY", "PAPER", "SENT", "PRECOPY", "PAPER: FIB", "NETFPGA", "DUMP", "RESTORE", "FREEZE", "CLONE", "CUTOVER", "TOTAL"}, v.Steps,
		func(s paperStepView) []any {
			dump := ""
			if s.PaperDump > 0 {
				dump = s.PaperDump.String()
			}
			return []any{s.Prefixes, s.Memory, dump, s.Sent, s.Precopy, s.PaperSoftware.orNone(), s.PaperHardware.orNone(), s.Dump, s.Restore, s.Freeze, s.Clone, s.Cutover, s.Total}
		}, `Not comparable: the paper had a 3 GHz Xeon, Linux 2.6.18, and OSPF or static routes
where these are BGP's. PRECOPY fills the FIB and copies the memory.`)
	section(w, "Small packets through the router (4.6.3)",
		[]any{"DATAPLANE", "ASKED/S", "SENT/S", "LOST AT REST", "MOVING", "DELAY AT REST", "MOVING", "FREEZE", "PAPER"}, v.Loss,
		func(l loadView) []any {
			return []any{l.Dataplane, l.Rate, l.Moving.PerSecond, l.Resting.lost(), l.Moving.lost(), l.Resting.delay(), l.Moving.delay(), l.Freeze, l.Paper}
		}, `Rates are each way. Delays are not comparable: here the generator, both hosts and
the migration share one machine's processors, and xdp is no hardware.`)
	section(w, "A shared link of 1 Gbit/s (4.6.3)",
		[]any{"ASKED", "SENT", "LOST AT REST", "MOVING", "DELAY AT REST", "MOVING", "FREEZE", "TOTAL", "PAPER'S LOSS"}, v.Shared,
		func(l loadView) []any {
			return []any{
				fmt.Sprint(l.LinkRate/1e6, " Mbit/s"), fmt.Sprint(l.Achieved/1e6, " Mbit/s"),
				l.Resting.lost(), l.Moving.lost(), l.Resting.delay(), l.Moving.delay(), l.Freeze, l.Total, l.Paper,
			}
		}, `Loss is only roughly comparable: this link is a token bucket with a queue of 50 ms,
and the packets have 9,000 bytes.`)
	section(w, "Abilene's router in Chicago, with OSPF hellos of 1 s (4.6.4)",
		[]any{"ROLE", "PREFIXES", "MEMORY", "PAPER", "FREEZE", "RANGE", "PAPER", "TOTAL", "LOST", "RESETS", "UPDATES", "LSAS", "PAPER'S SHORTEST HELLO"}, v.Backbone,
		func(b backboneView) []any {
			return []any{
				b.Role, b.Prefixes, b.Memory, b.PaperDump, b.Freeze.Median, fmt.Sprint(slices.Min(b.Freeze.Runs), " to ", b.Freeze.Worst), b.PaperFreeze,
				b.Total.Median, b.Probes.lost(), b.Heard.Resets, b.Heard.Updates, b.Heard.LSAs, b.PaperHello,
			}
		}, `The paper had twelve slower machines, and copied all memory in the freeze. The
counts are comparable, and the times are not.`)
	section(w, "A distant link fails in the freeze (4.6.4)",
		[]any{"FREEZE", "LSAS IN IT", "SENT AGAIN", "RESETS", "ROUTE GONE AFTER", "PAPER"}, v.Events,
		func(e linkEventView) []any {
			return []any{e.Freeze, e.Held, e.Heard.Retransmissions, e.Heard.Resets, e.Learnt, fmt.Sprint("sent again, and received within ", e.PaperLearnt)}
		}, "The paper's figure is with a retransmit interval of 1 s, and ours with the default.")
	section(w, "Three ways through maintenance, at Abilene's edge",
		[]any{"PROCEDURE", "PREFIXES", "EMPTIES THE HOST", "TIME", "TRANSIT LOST", "CUSTOMER LOST", "RESETS", "BGP UPDATES", "LSAS"}, v.Today,
		func(p procedureView) []any {
			return []any{p.Name, p.Prefixes, yesOrNo(p.EmptiesHost), p.Time, p.Transit.lost(), p.Customer.lost(), p.Heard.Resets, p.Heard.Updates, p.Heard.LSAs}
		}, `Transit has a way round the router, and its single-homed customer has none. Only a
restart gives the router new software.`)
}
