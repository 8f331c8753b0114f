package nftables

import (
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/rtnl"
)

// Transit names the chains that have a say about forwarded packets.
func (rules Ruleset) Transit() (found []string) {
	const accept = 1
	dormant, filled := map[string]bool{}, map[chain]bool{}
	for _, r := range rules {
		switch r.Type {
		case unix.NFT_MSG_NEWTABLE:
			dormant[r.table()] = number(r.attr(unix.NFTA_TABLE_FLAGS))&unix.NFT_TABLE_F_DORMANT != 0
		case unix.NFT_MSG_NEWRULE:
			filled[r.chain(unix.NFTA_RULE_CHAIN)] = true
		}
	}
	for _, r := range rules {
		if r.Type != unix.NFT_MSG_NEWCHAIN || !r.seesTransit() || dormant[r.table()] {
			continue
		}
		if filled[r.chain(unix.NFTA_CHAIN_NAME)] || number(r.attr(unix.NFTA_CHAIN_POLICY)) != accept {
			found = append(found, "nftables "+r.String())
		}
	}
	return found
}

func (r *Request) seesTransit() bool {
	hook := r.attr(unix.NFTA_CHAIN_HOOK)
	switch family := r.Body[0]; {
	case hook == nil, family == unix.NFPROTO_ARP:
		return false
	case family == unix.NFPROTO_NETDEV, family == unix.NFPROTO_BRIDGE:
		return true
	}
	at := number(rtnl.Find(hook, unix.NFTA_HOOK_HOOKNUM))
	return at != unix.NF_INET_LOCAL_IN && at != unix.NF_INET_LOCAL_OUT
}

// tiedDown are the expressions that a copy of the ruleset is not enough for.
var tiedDown = map[string]string{
	"connlimit": "counts connections", "synproxy": "proxies connections", "flow_offload": "offloads flows",
	"match": "uses an iptables extension", "target": "uses an iptables extension", "queue": "queues packets to a process",
}

// Obstacles names, in a phrase each, what would not work from a copy.
func (rules Ruleset) Obstacles() (found []string) {
	const owned = 2
	for _, r := range rules {
		switch r.Type {
		case unix.NFT_MSG_NEWTABLE:
			if number(r.attr(unix.NFTA_TABLE_FLAGS))&owned != 0 {
				found = append(found, fmt.Sprintf("nftables %s, which a process owns", &r))
			}
		case unix.NFT_MSG_NEWRULE:
			for name, data := range expressions(r.attr(unix.NFTA_RULE_EXPRESSIONS)) {
				why := tiedDown[name]
				if name == "dynset" && countsConnections(data) {
					why = tiedDown["connlimit"]
				}
				if why != "" {
					found = append(found, fmt.Sprintf("nftables chain %s %s, which %s", r.table(), r.attr(unix.NFTA_RULE_CHAIN), why))
				}
			}
		case unix.NFT_MSG_NEWOBJ:
			if kind := number(r.attr(unix.NFTA_OBJ_TYPE)); !slices.Contains([]uint32{unix.NFT_OBJECT_COUNTER, unix.NFT_OBJECT_QUOTA, unix.NFT_OBJECT_LIMIT}, kind) {
				found = append(found, fmt.Sprintf("nftables %s, which is no counter, quota or limit", &r))
			}
		}
	}
	return found
}

func countsConnections(dynset []byte) bool {
	const attrExpressions = 10
	list := rtnl.AppendAttr(slices.Clone(rtnl.Find(dynset, attrExpressions)), unix.NFTA_LIST_ELEM, rtnl.Find(dynset, unix.NFTA_DYNSET_EXPR))
	for name := range expressions(list) {
		if name == "connlimit" {
			return true
		}
	}
	return false
}
