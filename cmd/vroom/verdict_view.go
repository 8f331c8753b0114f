package main

import (
	"fmt"
	"io"
	"strings"

	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

type verdictView struct {
	Grade      string            `json:"grade"`
	Summary    string            `json:"summary"`
	Findings   []string          `json:"findings"`
	Unobserved []string          `json:"unobserved"`
	Routers    []observationView `json:"routers"`
	Drops      *dropsView        `json:"drops,omitempty"`
	Start      millis            `json:"start_ms"`
	Duration   millis            `json:"duration_ms"`
}

type observationView struct {
	Router       string            `json:"router"`
	Host         string            `json:"host"`
	Sessions     *sessionsView     `json:"sessions,omitempty"`
	RouteChanges *routeChangesView `json:"route_changes,omitempty"`
}

type sessionsView struct {
	UpBefore  uint32        `json:"up_before"`
	UpAfter   uint32        `json:"up_after"`
	Disturbed uint32        `json:"disturbed"`
	List      []sessionView `json:"list"`
}

type sessionView struct {
	Protocol  string `json:"protocol"`
	Peer      string `json:"peer"`
	Before    string `json:"before"`
	After     string `json:"after"`
	Disturbed bool   `json:"disturbed"`
}

type routeChangesView struct {
	Count    uint64   `json:"count"`
	Prefixes []string `json:"prefixes"`
}

type dropsView struct {
	Freeze uint64 `json:"freeze"`
	ACL    uint64 `json:"acl"`
	Other  uint64 `json:"other"`
}

// viewVerdict is nil for a migration that has none.
func viewVerdict(v *vroomv1.Verdict) *verdictView {
	if v == nil {
		return nil
	}
	view := &verdictView{
		Grade: strings.ToLower(strings.TrimPrefix(v.GetGrade().String(), "GRADE_")), Summary: v.GetSummary(),
		Findings: list(v.GetFindings()), Unobserved: list(v.GetUnobserved()), Routers: each(v.GetRouters(), viewObservation),
		Start: toMillis(v.GetStart().AsDuration()), Duration: toMillis(v.GetDuration().AsDuration()),
	}
	if d := v.GetDrops(); d != nil {
		view.Drops = &dropsView{d.GetFreeze(), d.GetAcl(), d.GetOther()}
	}
	return view
}

func viewObservation(o *vroomv1.Observation) observationView {
	view := observationView{Router: o.GetRouter(), Host: o.GetHost()}
	if s := o.GetSessions(); s != nil {
		view.Sessions = &sessionsView{s.GetUpBefore(), s.GetUpAfter(), s.GetDisturbed(), each(s.GetList(), func(s *vroomv1.Session) sessionView {
			return sessionView{s.GetProtocol(), s.GetPeer(), s.GetBefore(), s.GetAfter(), s.GetDisturbed()}
		})}
	}
	if c := o.GetRouteChanges(); c != nil {
		view.RouteChanges = &routeChangesView{c.GetCount(), list(c.GetPrefixes())}
	}
	return view
}

func (v *verdictView) grade() string {
	if v == nil {
		return ""
	}
	return v.Grade
}

// summarize adds its rows to those of a migration.
func (v *verdictView) summarize(w io.Writer) {
	if v == nil {
		return
	}
	row(w, "  verdict", v.Grade+": "+v.Summary)
	sentences := func(label string, all []string) {
		for _, sentence := range all {
			if sentence != v.Summary {
				row(w, label, sentence)
			}
		}
	}
	sentences("  finding", v.Findings)
	if d := v.Drops; d != nil && *d != (dropsView{}) {
		row(w, "  drops", fmt.Sprintf("%d by the freeze, %d by ACLs, %d for other reasons", d.Freeze, d.ACL, d.Other))
	}
	sentences("  unobserved", v.Unobserved)
}

// printEvidence lists what was read at each router.
func (v *verdictView) printEvidence(w io.Writer) {
	if v == nil || len(v.Routers) == 0 {
		return
	}
	fmt.Fprintln(w)
	row(w, "ROUTER", "HOST", "UP BEFORE", "UP AFTER", "DISTURBED", "ROUTE CHANGES")
	for _, o := range v.Routers {
		cells := []any{o.Router, o.Host, "", "", "", ""}
		if s := o.Sessions; s != nil {
			cells[2], cells[3], cells[4] = s.UpBefore, s.UpAfter, s.Disturbed
		}
		if c := o.RouteChanges; c != nil && c.Count > 0 {
			cells[5] = fmt.Sprintf("%d, the last to %s", c.Count, strings.Join(c.Prefixes[:min(len(c.Prefixes), 3)], ", "))
		} else if c != nil {
			cells[5] = 0
		}
		row(w, cells...)
	}
	fmt.Fprintln(w)
	row(w, "ROUTER", "PROTOCOL", "PEER", "BEFORE", "AFTER", "DISTURBED")
	for _, o := range v.Routers {
		if o.Sessions == nil {
			continue
		}
		for _, s := range o.Sessions.List {
			row(w, o.Router, s.Protocol, s.Peer, s.Before, s.After, yesOrNo(s.Disturbed))
		}
	}
}

func yesOrNo(yes bool) string {
	if yes {
		return "yes"
	}
	return "no"
}
