package tunnel

import (
	"errors"
	"fmt"
	"sync/atomic"
)

// Output is where a jack's frames go. Outputs can be compared with ==.
type Output struct {
	kind   outputKind
	jack   *Jack
	remote Remote
}

type outputKind uint8

const (
	outputNowhere outputKind = iota
	outputJack
	outputSegment
	outputRemote
)

// Nowhere drops frames. It is the zero Output.
func Nowhere() Output { return Output{} }

// ToJack hands frames to the far end of j.
func ToJack(j *Jack) Output { return Output{kind: outputJack, jack: j} }

// ToSegment puts frames on the segment that the jack is attached to.
func ToSegment() Output { return Output{kind: outputSegment} }

// ToRemote sends frames in GRE. If r.Host is the panel's own address they go,
// without it, to the jack that accepts r.Key from that address.
func ToRemote(r Remote) Output { return Output{kind: outputRemote, remote: r} }

// String describes the output to an operator.
func (o Output) String() string {
	switch {
	case o.kind == outputJack && o.jack != nil:
		return "jack " + o.jack.label
	case o.kind == outputSegment:
		return "segment"
	case o.kind == outputRemote:
		return o.remote.String()
	}
	return "nowhere"
}

// word is the output as the programs read it.
func (o Output) word() uint64 {
	switch o.kind {
	case outputJack:
		return uint64(bpfTargetTARGET_JACK)<<32 | uint64(o.jack.index)
	case outputSegment:
		return uint64(bpfTargetTARGET_SEGMENT) << 32
	case outputRemote:
		return o.remote.word()
	default:
		return uint64(bpfTargetTARGET_NOWHERE) << 32
	}
}

// Patch changes the jack's output. Each frame goes to the old output or to the
// new one, and none to both. The other direction is not affected.
func (j *Jack) Patch(o Output) error {
	if err := j.locked(func() error { return j.patch(o) }); err != nil {
		return fmt.Errorf("cannot patch jack %s to %v: %w", j.label, o, err)
	}
	return nil
}

func (j *Jack) patch(o Output) error {
	switch {
	case o.kind == outputJack && (o.jack == nil || o.jack.panel != j.panel || o.jack.removed):
		return errors.New("no such jack on this panel")
	case o.kind == outputSegment && j.slot().role() == bpfRoleROLE_NONE:
		return errNotAttached
	case o.kind == outputRemote:
		if err := checkHost(o.remote.Host); err != nil {
			return err
		}
	}
	j.setOutput(o)
	return nil
}

func (j *Jack) setOutput(o Output) { atomic.StoreUint64(&j.slot().Output, o.word()) }

// Output returns where the jack's frames go when they are not held.
func (j *Jack) Output() Output {
	var o Output
	_ = j.locked(func() error { // the frames of a jack that is gone go nowhere
		switch word := atomic.LoadUint64(&j.slot().Output); bpfTarget(word >> 32) {
		case bpfTargetTARGET_NOWHERE:
		case bpfTargetTARGET_SEGMENT:
			o = ToSegment()
		case bpfTargetTARGET_JACK:
			for _, other := range j.panel.jacks {
				if other.index == int(uint32(word)) {
					o = ToJack(other)
				}
			}
		default:
			o = ToRemote(wordRemote(word))
		}
		return nil
	})
	return o
}
