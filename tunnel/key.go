package tunnel

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
)

// Key is a GRE key. On the host that receives it, it names one jack.
type Key uint32

// KeyFor derives a key from names, the same on every host and in every version.
func KeyFor(names ...string) Key {
	var text []byte
	for _, name := range names {
		text = append(binary.BigEndian.AppendUint32(text, uint32(len(name))), name...)
	}
	digest := sha256.Sum256(text)
	return Key(binary.BigEndian.Uint32(digest[:]))
}

// Remote is the far end of a tunnel.
type Remote struct {
	Host netip.Addr // its underlay address
	Key  Key
}

// String gives the key in decimal, as "ip link add type gretap" takes it.
func (r Remote) String() string { return fmt.Sprintf("%v key %d", r.Host, r.Key) }

func (r Remote) word() uint64 { return uint64(addressWord(r.Host))<<32 | uint64(r.Key) }

func wordRemote(w uint64) Remote { return Remote{wordAddress(uint32(w >> 32)), Key(w)} }

func checkHost(a netip.Addr) error {
	if !isHostAddress(a) {
		return fmt.Errorf("%v is not a unicast IPv4 address", a)
	}
	return nil
}

// Accept has GRE with key, from these hosts alone, handed to the jack's far
// end. It replaces the key's earlier hosts, without a gap for those that stay;
// with none, the jack gives the key up. A jack may have many keys, but a key
// that another jack has is an error. GRE that no jack accepts is left to the
// host's own stack.
func (j *Jack) Accept(key Key, hosts ...netip.Addr) error {
	if err := j.locked(func() error { return j.accept(key, bpfOpOP_DELIVER, hosts...) }); err != nil {
		return fmt.Errorf("jack %s cannot accept GRE: %w", j.label, err)
	}
	return nil
}

// TakeKey takes a key over from the jack that accepts it, with its hosts. Each
// frame goes to one of the two.
func (j *Jack) TakeKey(key Key) error {
	return j.locked(func() error {
		p, want := j.panel, newMark(bpfOpOP_DELIVER, j.id)
		for sender := range p.senders {
			if Key(sender.Key) != key {
				continue
			}
			if err := p.bpf.Vroom1Senders.Put(sender, want); err != nil {
				return fmt.Errorf("jack %s cannot take key %d: %w", j.label, key, err)
			}
			p.senders[sender] = want
		}
		return nil
	})
}

func (j *Jack) accept(key Key, op bpfOp, hosts ...netip.Addr) error {
	p, want := j.panel, newMark(op, j.id)
	var senders []bpfSender
	for _, host := range hosts {
		if err := checkHost(host); err != nil {
			return err
		}
		senders = append(senders, bpfSender{Host: addressWord(host), Key: uint32(key)})
	}
	for sender, m := range p.senders {
		if len(hosts) > 0 && Key(sender.Key) == key && m != want {
			return fmt.Errorf("key %d is in use by %s", key, p.slots[m.slot()].label())
		}
	}
	for _, sender := range senders {
		if _, ok := p.senders[sender]; ok {
			continue
		}
		if err := p.bpf.Vroom1Senders.Put(sender, want); err != nil {
			return fmt.Errorf("add key %d to the %d in use: %w", key, len(p.senders), err)
		}
		p.senders[sender] = want
	}
	return p.forget(func(sender bpfSender, m mark) bool {
		return Key(sender.Key) == key && m == want && !slices.Contains(senders, sender)
	})
}

func (p *Panel) forget(match func(bpfSender, mark) bool) error {
	for sender, m := range p.senders {
		if !match(sender, m) {
			continue
		}
		if err := p.bpf.Vroom1Senders.Delete(sender); err != nil {
			return err
		}
		delete(p.senders, sender)
	}
	return nil
}
