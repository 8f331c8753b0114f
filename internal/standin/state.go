package standin

import (
	"encoding/json"
	"fmt"
	"time"
)

const stateVersion = 1

// savedState keeps packets rather than conclusions, so that the reader draws
// its own, and ages rather than times, as hosts' clocks differ.
type savedState struct {
	Version int         `json:"version"`
	Flows   []savedFlow `json:"flows"`
}

type savedFlow struct {
	Port   string           `json:"port"`
	Ours   []byte           `json:"ours"`
	Theirs []byte           `json:"theirs,omitempty"`
	Age    time.Duration    `json:"age_ns"`
	Gaps   [4]time.Duration `json:"gaps_ns"`
}

func (t *table) save(now time.Time) ([]byte, error) {
	state := savedState{Version: stateVersion}
	for _, f := range t.flows {
		if f.ours == nil || f.ended(now) {
			continue
		}
		saved := savedFlow{Port: f.port.Name, Ours: f.ours.frame, Age: now.Sub(f.heard), Gaps: f.gaps}
		if f.theirs != nil {
			saved.Theirs = f.theirs.frame
		}
		state.Flows = append(state.Flows, saved)
	}
	return json.Marshal(state)
}

func (t *table) restore(now time.Time, data []byte) error {
	var state savedState
	if err := json.Unmarshal(data, &state); err != nil {
		return err
	}
	if state.Version != stateVersion {
		return fmt.Errorf("it has version %d, and this agent reads %d", state.Version, stateVersion)
	}
	flows := map[flowKey]*flow{}
	for i, saved := range state.Flows {
		at := t.port(saved.Port)
		if at == nil {
			continue
		}
		ours, proto := recognise(saved.Ours)
		theirs, theirProto := recognise(saved.Theirs)
		if proto == nil || saved.Theirs != nil && theirProto != proto || saved.Age < 0 {
			return fmt.Errorf("flow %d is not one that this agent knows", i+1)
		}
		heard := now.Add(-saved.Age)
		flows[proto.key(at, *ours, true)] = &flow{
			protocol: proto, port: at, ours: ours, theirs: theirs, terms: proto.read(*ours, theirs),
			heard: heard, spoke: heard, gaps: saved.Gaps,
		}
	}
	for key, f := range flows {
		if own := t.flows[key]; own == nil && len(t.flows) < maxFlows {
			t.flows[key] = f
		} else if own != nil && own.ours != nil && own.theirs == nil && f.theirs != nil {
			own.theirs, own.terms = f.theirs, own.protocol.read(*own.ours, f.theirs)
		}
	}
	return nil
}

// recognise returns nil for a frame that could not have been kept.
func recognise(frame []byte) (*packet, *protocol) {
	p, ok := parse(frame)
	if !ok {
		return nil, nil
	}
	proto := protocolOf(p)
	if proto == nil || proto == bgp && endsConnection(p) {
		return nil, nil
	}
	return &p, proto
}
