package schedule

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/vroom-net/vroom/fleet/internal/model"
)

const stateVersion = 1

// State is all that one scheduler leaves to the next. Each act is written here
// before it is done.
type State struct {
	Version int       `json:"version"`
	Phase   Phase     `json:"phase"`
	Since   time.Time `json:"since,omitzero"`
	// Halt is set until the operator clears it.
	Halt *Halt `json:"halt,omitempty"`
	// Hosts has those that the scheduler has switched off, until they are back.
	Hosts map[string]Host `json:"hosts"`
	// Silent has, since when, the others that do not answer.
	Silent map[string]time.Time `json:"silent"`
	// KeptOn has hosts that are not to be switched off before a time, and Resting
	// routers that are not to be moved.
	KeptOn  map[string]time.Time `json:"kept_on"`
	Resting map[string]time.Time `json:"resting"`
	// Failures counts the moves that have failed in this phase.
	Failures int `json:"failures"`
	// Unjudged is set from before a plan's first move until its verdicts are read.
	Unjudged *Batch `json:"unjudged,omitempty"`
	// Judged is when they last were, so any later move is somebody else's.
	Judged time.Time `json:"judged,omitzero"`
	// Left has the routers that others have moved in this phase. They are not taken home.
	Left []string `json:"left,omitempty"`
}

// Phase is the part of the day.
type Phase string

// The phases, in their order.
const (
	Spread       Phase = "spread"       // nothing to do
	Consolidated Phase = "consolidated" // the routers are kept on few hosts
	Waking       Phase = "waking"       // the hosts come back, ahead of the morning
	Spreading    Phase = "spreading"    // the routers go back
)

// Halt says why no router is moved and no host switched off.
type Halt struct {
	Since  time.Time `json:"since"`
	Reason string    `json:"reason"`
}

// Stage is how far a host has come in its night.
type Stage string

// The stages, in their order.
const (
	Announced Stage = "announced" // it is to be switched off, and may have been
	Stopping  Stage = "stopping"  // its switch has answered
	Off       Stage = "off"
	Starting  Stage = "starting"
	Failed    Stage = "failed" // it has not come back in time, and is tried again
)

// Host is one that the scheduler has switched off.
type Host struct {
	Stage Stage     `json:"stage"`
	Since time.Time `json:"since"`
	// Problem is what its switch last failed with.
	Problem string `json:"problem,omitempty"`
	// Facts are the agent's last, a vroom.v1.Facts, for the plans that may wake it.
	Facts []byte `json:"facts"`
}

// Batch is the moves of a plan.
type Batch struct {
	Moves []model.Move `json:"moves"`
	// Earlier are the migrations that made the same moves before. They tell the
	// old from the new without a clock.
	Earlier []string `json:"earlier"`
}

// Store keeps the encoded state.
type Store interface {
	// Change replaces the content, which is nil at first, unless change returns
	// nil. It may call change more than once.
	Change(ctx context.Context, change func(old []byte) ([]byte, error)) error
	// String says where that is.
	String() string
}

// Read returns the stored state.
func Read(ctx context.Context, store Store) (*State, error) {
	return update(ctx, store, func(*State) {})
}

// update works on what is stored, since an operator may have written meanwhile.
func update(ctx context.Context, store Store, change func(*State)) (s *State, err error) {
	err = store.Change(ctx, func(old []byte) ([]byte, error) {
		if s, err = decode(old); err != nil {
			return nil, fmt.Errorf("%s %w", store, err)
		}
		before, err := json.Marshal(s)
		if err != nil {
			return nil, err
		}
		change(s)
		if after, err := json.Marshal(s); err != nil || !bytes.Equal(before, after) {
			return after, err
		}
		return nil, nil
	})
	return s, err
}

func decode(content []byte) (*State, error) {
	s := &State{Phase: Spread, Hosts: map[string]Host{}, Silent: map[string]time.Time{}, KeptOn: map[string]time.Time{}, Resting: map[string]time.Time{}}
	if content == nil {
		s.Version = stateVersion
		return s, nil
	}
	err := json.Unmarshal(content, s)
	switch {
	case s.Version > stateVersion:
		return nil, formatError(fmt.Sprintf("has format version %d, which a newer vroom wrote", s.Version))
	case err != nil || s.Version < 1 || s.Hosts == nil || s.Silent == nil || s.KeptOn == nil || s.Resting == nil:
		return nil, errDamaged
	}
	return s, nil
}

// formatError is a state that no later round could read either.
type formatError string

func (e formatError) Error() string { return string(e) }

const errDamaged = formatError("is damaged, or not a scheduler's; switch on the hosts that are off, and then delete it")

// Pause halts the scheduler as a bad verdict does.
func Pause(ctx context.Context, store Store, reason string) error {
	_, err := update(ctx, store, func(s *State) { s.halt(time.Now(), reason) })
	return err
}

// Resume clears the halt, and returns it. It is nil if there was none.
func Resume(ctx context.Context, store Store) (was *Halt, err error) {
	_, err = update(ctx, store, func(s *State) {
		if was = s.Halt; was != nil {
			s.Halt, s.Failures = nil, 0
			clear(s.Resting)
		}
	})
	return was, err
}

// halt keeps every reason, so that the operator clears none unseen.
func (s *State) halt(now time.Time, reason string) {
	switch {
	case s.Halt == nil:
		s.Halt = &Halt{now, reason}
	case !strings.Contains(s.Halt.Reason, reason):
		s.Halt.Reason += "; " + reason
	}
}
