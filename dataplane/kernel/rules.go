package kernel

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/dataplane/internal/core"
	"github.com/vroom-net/vroom/internal/rtnl"
)

// Linux changes one rule at a time. So that no packet meets half a policy, the
// rules are in one of two banks of priorities, behind a goto at priority 0. A
// new policy is written in the other bank, and then the goto is changed.
const (
	bankSize   = 1_000_000
	sizeofRule = 12
	// The offset of the action in the header of a rule.
	ruleAction = 7
)

// slowTable has one route, to lo, for the rules whose packets take the slow
// path. An error from the lookup would have them limited as exceptions.
const slowTable = math.MaxUint32

func (f *fib) PutRules(rules dataplane.Rules) error {
	if have, known := f.rules[rules.Family]; known && slices.Equal(have.List, rules.List) {
		return nil
	}
	return f.putRules(rules)
}

func (f *fib) putRules(rules dataplane.Rules) error {
	delete(f.rules, rules.Family)
	if slices.ContainsFunc(rules.List, func(r dataplane.Rule) bool { return r.Action == dataplane.SlowPath }) {
		everything := netip.PrefixFrom(netip.IPv6Unspecified(), 0)
		if rules.Family == dataplane.IPv4 {
			everything = netip.PrefixFrom(netip.IPv4Unspecified(), 0)
		}
		if err := f.PutRoute(slowTable, everything, core.TargetID(dataplane.SlowPath)); err != nil {
			return err
		}
	}
	// Linux adds a rule for VRFs to its own, which changes nothing if they all
	// have the main table.
	isDefault := slices.Equal(rules.List, core.DefaultRules(rules.Family).List) && (len(f.tableOf) == 0 || f.isVRFOf(0, dataplane.TableMain))
	if err := f.writeRules(addressFamily(rules.Family), rules.List, isDefault); err != nil {
		return fmt.Errorf("write %s rules: %w", rules.Family, err)
	}
	f.rules[rules.Family] = rules
	return nil
}

func (f *fib) writeRules(family uint8, list []dataplane.Rule, isDefault bool) error {
	old, err := f.listRules(family)
	if err != nil {
		return err
	}
	var live uint32
	if i := slices.IndexFunc(old, func(rule []byte) bool { return rule[ruleAction] == unix.FR_ACT_GOTO }); i >= 0 {
		live = rtnl.Find(old[i][sizeofRule:], unix.FRA_GOTO).Uint32()
	} else if isDefault {
		// Linux looks up faster in a namespace whose rules were never touched.
		return nil
	}
	bank := uint32(bankSize)
	if live == bank {
		bank += bankSize
	}

	// A killed process may have left rules in the spare bank, and a goto to them.
	var retired [][]byte
	for _, rule := range old {
		attrs := rule[sizeofRule:]
		if rtnl.Find(attrs, unix.FRA_PRIORITY).Uint32()/bankSize == bank/bankSize || rtnl.Find(attrs, unix.FRA_GOTO).Uint32() == bank {
			f.conn.Queue(unix.RTM_DELRULE, 0, rule)
		} else {
			retired = append(retired, rule)
		}
	}
	// The last rule keeps a packet that has no route out of the other bank.
	for i, rule := range append(slices.Clip(list), dataplane.Rule{Action: dataplane.Unreachable}) {
		f.conn.Queue(unix.RTM_NEWRULE, unix.NLM_F_CREATE, f.encodeRule(family, bank+uint32(i), rule))
	}
	if err := f.conn.Flush(); err != nil {
		return err
	}
	jump := rtnl.AppendUint32(ruleHeader(family, unix.FR_ACT_GOTO, 0), unix.FRA_GOTO, bank)
	if err := f.conn.Do(unix.RTM_NEWRULE, unix.NLM_F_CREATE, jump); err != nil {
		return err
	}
	// The first of these is what has kept packets from the new goto. Linux waits
	// for no packet that is already past it, so the rest go only after a pause.
	for i, rule := range retired {
		if err := f.conn.Do(unix.RTM_DELRULE, 0, rule); err != nil {
			return err
		}
		if i == 0 {
			if err := f.settle(); err != nil {
				return err
			}
		}
	}
	return nil
}

func (f *fib) listRules(family uint8) ([][]byte, error) {
	header := make([]byte, sizeofRule)
	header[0] = family
	rules, err := f.conn.List(unix.RTM_GETRULE, header)
	if errors.Is(err, unix.EAFNOSUPPORT) {
		return nil, nil
	}
	return slices.DeleteFunc(rules, func(rule []byte) bool { return len(rule) < sizeofRule || rule[0] != family }), err
}

func ruleHeader(family, action uint8, priority uint32) []byte {
	b := make([]byte, sizeofRule)
	b[0], b[ruleAction] = family, action
	return rtnl.AppendAttr(rtnl.AppendUint32(b, unix.FRA_PRIORITY, priority), unix.FRA_PROTOCOL, []byte{protocol})
}

func (f *fib) encodeRule(family uint8, priority uint32, rule dataplane.Rule) []byte {
	var b []byte
	switch rule.Action {
	case dataplane.Forward:
		if b = ruleHeader(family, unix.FR_ACT_TO_TBL, priority); f.isVRFOf(rule.InPort, rule.Table) {
			b = rtnl.AppendAttr(b, unix.FRA_L3MDEV, []byte{1})
		} else {
			b = rtnl.AppendUint32(b, unix.FRA_TABLE, rule.Table)
		}
	case dataplane.Blackhole:
		b = ruleHeader(family, unix.FR_ACT_BLACKHOLE, priority)
	case dataplane.Unreachable:
		b = ruleHeader(family, unix.FR_ACT_UNREACHABLE, priority)
	case dataplane.Prohibit:
		b = ruleHeader(family, unix.FR_ACT_PROHIBIT, priority)
	default:
		b = rtnl.AppendUint32(ruleHeader(family, unix.FR_ACT_TO_TBL, priority), unix.FRA_TABLE, slowTable)
	}
	if rule.To.IsValid() {
		b[1] = uint8(rule.To.Bits())
		b = rtnl.AppendAddr(b, unix.FRA_DST, rule.To.Addr())
	}
	if rule.From.IsValid() {
		b[2] = uint8(rule.From.Bits())
		b = rtnl.AppendAddr(b, unix.FRA_SRC, rule.From.Addr())
	}
	if rule.InPort != 0 {
		b = rtnl.AppendAttr(b, unix.FRA_IIFNAME, append([]byte(f.wireNames[rule.InPort]), 0))
	}
	return b
}
