package nftables

import (
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/rtnl"
)

type chain struct{ table, name string }

func (r *Request) chain(attr uint16) chain { return chain{r.table(), r.attr(attr).String()} }

// innermostFirst moves the rules of each anonymous chain ahead of the rule that
// jumps to it, after which the kernel lets none be added.
func innermostFirst(dumped Ruleset) (ordered Ruleset) {
	const binding = 4
	anonymous, outer := map[chain]Ruleset{}, Ruleset(nil)
	for _, r := range dumped {
		if r.Type == unix.NFT_MSG_NEWCHAIN && number(r.attr(attrChainFlags))&binding != 0 {
			anonymous[r.chain(unix.NFTA_CHAIN_NAME)] = Ruleset{}
		}
		if c := r.chain(unix.NFTA_RULE_CHAIN); r.Type == unix.NFT_MSG_NEWRULE && anonymous[c] != nil {
			anonymous[c] = append(anonymous[c], r)
		} else {
			outer = append(outer, r)
		}
	}
	var add func(Ruleset)
	add = func(requests Ruleset) {
		for _, r := range requests {
			to := r.jumpsTo()
			inner := anonymous[to]
			delete(anonymous, to) // or a loop would never end
			add(inner)
			ordered = append(ordered, r)
		}
	}
	add(outer)
	return ordered
}

// jumpsTo returns the chain that a rule's verdict names, or zero.
func (r *Request) jumpsTo() (to chain) {
	if r.Type != unix.NFT_MSG_NEWRULE {
		return to
	}
	for name, data := range expressions(r.attr(unix.NFTA_RULE_EXPRESSIONS)) {
		if name == "immediate" {
			verdict := rtnl.Find(rtnl.Find(data, unix.NFTA_IMMEDIATE_DATA), unix.NFTA_DATA_VERDICT)
			to = chain{r.table(), rtnl.Find(verdict, unix.NFTA_VERDICT_CHAIN).String()}
		}
	}
	return to
}
