package tunnel

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
)

// Step is one move in the handover of an attachment, from a source jack to a
// target jack with the same MAC address. Before, between and after the steps,
// both jacks can send on the segment, and each frame from it reaches one of
// them, once.
//
// A handover begins with [Jack.Offer] and [Jack.Standby], takes the [Steps] in
// order, and ends with the source's removal and [Jack.EndHandover].
type Step uint8

const (
	// Merge has the source weed out the second copy of each frame that it will
	// both hear and be relayed.
	Merge Step = iota + 1
	// Relay has the target listen, and relay what it hears to the source.
	Relay
	// Yield has the source speak through the target, so that the segment learns
	// the address there, and then stop listening.
	Yield
	// Claim has the target keep what it hears, and speak for itself.
	Claim
)

// Steps lists the steps in order.
func Steps() []Step { return []Step{Merge, Relay, Yield, Claim} }

// OnSource reports whether the source takes the step, or else the target.
func (s Step) OnSource() bool { return s == Merge || s == Yield }

// String returns the step's name.
func (s Step) String() string {
	if s < Merge || s > Claim {
		return fmt.Sprintf("step %d", uint8(s))
	}
	return [...]string{"merge", "relay", "yield", "claim"}[s-Merge]
}

// A handover's three tunnels, as offsets from its key.
const (
	keyTargetSays  = 0
	keyTargetHears = 1
	keySourceSays  = 2
)

// Offer makes an attached jack the source of a handover to target.Host: it
// puts on the segment what the target sends. The handover uses target.Key and
// the two keys after it. Until the first step, it is undone by removing the
// target's jack and calling [Jack.EndHandover] here.
func (j *Jack) Offer(target Remote) error {
	err := j.locked(func() error {
		if err := checkHost(target.Host); err != nil {
			return err
		}
		partner := Remote{target.Host, target.Key + keySourceSays}
		if partner == j.partner() {
			return nil
		}
		if j.slot().role() != bpfRoleROLE_OWNER {
			return errors.New("it does not own its place on a segment")
		}
		err := j.forgetPartner()
		if err == nil {
			err = j.accept(target.Key+keyTargetSays, bpfOpOP_FORWARD, target.Host)
		}
		if err == nil {
			err = j.accept(target.Key+keyTargetHears, bpfOpOP_RELAYED, target.Host)
		}
		if err != nil {
			return errors.Join(err, j.forgetPartner())
		}
		atomic.StoreUint64(&j.slot().Partner, partner.word())
		return nil
	})
	if err != nil {
		return fmt.Errorf("cannot hand jack %s over to %v: %w", j.label, target.Host, err)
	}
	return nil
}

// Standby makes the jack the target of a handover from source.Host, with the
// key given to [Jack.Offer]. It joins the segment of iface deaf and mute, and
// its frames go out through the source.
func (j *Jack) Standby(iface string, source Remote) error {
	err := j.administer(func() error {
		if err := checkHost(source.Host); err != nil {
			return err
		}
		if err := j.join(iface); err != nil {
			return err
		}
		return j.locked(func() error {
			partner := Remote{source.Host, source.Key + keyTargetHears}
			if partner == j.partner() {
				return nil
			}
			if j.slot().role() != bpfRoleROLE_STANDBY || j.partner() != (Remote{}) {
				return errors.New("it is in use there already")
			}
			if err := j.accept(source.Key+keySourceSays, bpfOpOP_PUT, source.Host); err != nil {
				return err
			}
			j.setOutput(ToRemote(Remote{source.Host, source.Key + keyTargetSays}))
			atomic.StoreUint64(&j.slot().Partner, partner.word())
			return nil
		})
	})
	if err != nil {
		return fmt.Errorf("cannot put jack %s on standby on %s: %w", j.label, iface, err)
	}
	return nil
}

// Step takes one step of a handover, and waits until the frames from before it
// have drained, or ctx ends. A step may be taken again, whether it failed or not.
func (j *Jack) Step(ctx context.Context, step Step) error {
	var err error
	switch step {
	case Merge:
		err = j.merge(ctx)
	case Relay:
		err = j.relay(ctx)
	case Yield:
		err = j.yield(ctx)
	case Claim:
		err = j.claim(ctx)
	default:
		err = errors.New("no such step")
	}
	if err != nil {
		return fmt.Errorf("handover of jack %s: %v: %w", j.label, step, err)
	}
	return nil
}

func (j *Jack) merge(ctx context.Context) error {
	return j.advance(ctx, sourceRoles, bpfRoleROLE_MERGING, nil)
}

func (j *Jack) relay(ctx context.Context) error {
	err := await(ctx, func() (ok bool, err error) {
		err = j.administer(func() (err error) {
			if j.slot().role() == bpfRoleROLE_NONE {
				return errNotAttached
			}
			ok, err = j.connected()
			return err
		})
		return ok, err
	})
	if err != nil {
		return fmt.Errorf("its port on the segment is not forwarding: %w", err)
	}
	return j.advance(ctx, targetRoles, bpfRoleROLE_RELAYING, j.pin)
}

func (j *Jack) yield(ctx context.Context) error {
	var (
		mac     [6]byte
		partner Remote
		role    bpfRole
	)
	err := j.locked(func() error {
		mac, partner, role = j.slot().Mac, j.partner(), j.slot().role()
		return j.checkTurn(sourceRoles, bpfRoleROLE_YIELDING)
	})
	if err != nil {
		return err
	}
	if role == bpfRoleROLE_MERGING {
		// Try the way with an address that nobody needs, before the router's.
		spare := [6]byte(binary.BigEndian.AppendUint32([]byte{0x02, 0x76}, uint32(partner.Key)))
		if err := j.announceThroughTarget(ctx, spare); err != nil {
			return fmt.Errorf("what %v sends on the segment is not heard here; are both hosts on it? %w", partner.Host, err)
		}
	}
	err = j.advance(ctx, sourceRoles, bpfRoleROLE_YIELDING, func() error {
		j.setOutput(ToRemote(partner))
		return nil
	})
	if err != nil {
		return err
	}
	if role != bpfRoleROLE_RETIRED {
		if err := j.announceThroughTarget(ctx, mac); err != nil {
			return fmt.Errorf("the announcement from %v is not heard here: %w", partner.Host, err)
		}
		// Frames that the segment sent this way before it learnt need the pin.
		if err := j.panel.Drain(ctx, partner); err != nil {
			return err
		}
		if err := j.advance(ctx, sourceRoles, bpfRoleROLE_YIELDING, j.unpin); err != nil {
			return err
		}
	}
	return j.advance(ctx, sourceRoles, bpfRoleROLE_RETIRED, nil)
}

func (j *Jack) claim(ctx context.Context) error {
	return j.advance(ctx, targetRoles, bpfRoleROLE_OWNER, func() error {
		j.setOutput(ToSegment())
		return j.announce()
	})
}

// The roles that each side goes through.
var (
	sourceRoles = []bpfRole{bpfRoleROLE_OWNER, bpfRoleROLE_MERGING, bpfRoleROLE_YIELDING, bpfRoleROLE_RETIRED}
	targetRoles = []bpfRole{bpfRoleROLE_STANDBY, bpfRoleROLE_RELAYING, bpfRoleROLE_OWNER}
)

// advance moves the jack on to the next of its roles, does what goes with that
// role, and drains. It never moves the jack back.
func (j *Jack) advance(ctx context.Context, roles []bpfRole, next bpfRole, then func() error) error {
	var partner Remote
	err := j.administer(func() error {
		var past bool
		err := j.locked(func() error {
			if err := j.checkTurn(roles, next); err != nil {
				return err
			}
			partner = j.partner()
			if past = slices.Index(roles, j.slot().role()) > slices.Index(roles, next); !past {
				j.slot().setRole(next)
			}
			return nil
		})
		if err != nil || past || then == nil {
			return err
		}
		return then()
	})
	if err != nil {
		return err
	}
	return j.panel.Drain(ctx, partner)
}

func (j *Jack) checkTurn(roles []bpfRole, next bpfRole) error {
	if j.partner() == (Remote{}) {
		return errors.New("no handover has begun")
	}
	// An owner may be a source that has not begun or a target that has finished.
	isTarget := false
	for _, m := range j.panel.senders {
		isTarget = isTarget || m == newMark(bpfOpOP_PUT, j.id)
	}
	if isTarget != slices.Equal(roles, targetRoles) {
		return errors.New("the step is for the other host")
	}
	if slices.Index(roles, j.slot().role()) < slices.Index(roles, next)-1 {
		return errors.New("an earlier step has not been taken")
	}
	return nil
}

// EndHandover makes the jack the sole owner of its place on the segment, and
// closes the tunnels to its partner. It is the target's last act once the
// source has been removed, and the way for either side to go on alone.
func (j *Jack) EndHandover() error {
	err := j.administer(func() error {
		was := j.slot().role()
		if was == bpfRoleROLE_NONE {
			return errNotAttached
		}
		if err := errors.Join(j.own(), j.locked(j.forgetPartner)); err != nil || was == bpfRoleROLE_OWNER {
			return err
		}
		return j.announce()
	})
	if err != nil {
		return fmt.Errorf("cannot end the handover of jack %s: %w", j.label, err)
	}
	return nil
}

// partner returns where the jack relays frames to, or the zero Remote.
func (j *Jack) partner() Remote {
	if word := atomic.LoadUint64(&j.slot().Partner); word != 0 {
		return wordRemote(word)
	}
	return Remote{}
}

func (j *Jack) forgetPartner() error {
	atomic.StoreUint64(&j.slot().Partner, 0)
	return j.panel.forget(func(_ bpfSender, m mark) bool { return m.slot() == j.id && m.op() != bpfOpOP_DELIVER })
}
