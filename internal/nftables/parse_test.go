package nftables

import (
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/rtnl"
)

// Whatever parses can be surveyed, and putting it in order makes nothing twice.
func FuzzRuleset(f *testing.F) {
	attr := func(typ uint16, values ...[]byte) []byte { return rtnl.AppendAttr(nil, typ, slices.Concat(values...)) }
	request := func(typ uint32, attrs ...[]byte) []byte {
		body := slices.Concat([]byte{unix.NFPROTO_INET, 0, 0, 0}, attr(1, []byte("t")), slices.Concat(attrs...))
		return (&Request{typ, body}).Append(nil)
	}
	rule := func(chain, name string, data ...[]byte) []byte {
		expression := attr(unix.NFTA_LIST_ELEM, attr(unix.NFTA_EXPR_NAME, []byte(name)), attr(unix.NFTA_EXPR_DATA, data...))
		return request(unix.NFT_MSG_NEWRULE, attr(unix.NFTA_RULE_CHAIN, []byte(chain)), attr(unix.NFTA_RULE_EXPRESSIONS, expression))
	}
	anonymous := request(unix.NFT_MSG_NEWCHAIN, attr(unix.NFTA_CHAIN_NAME, []byte("inner")), attr(attrChainFlags, []byte{0, 0, 0, 4}))
	jump := attr(unix.NFTA_IMMEDIATE_DATA, attr(unix.NFTA_DATA_VERDICT, attr(unix.NFTA_VERDICT_CHAIN, []byte("inner"))))
	f.Add(anonymous, rule("outer", "immediate", jump), rule("inner", "immediate", jump)) // a loop
	f.Add(request(unix.NFT_MSG_NEWTABLE), rule("c", "quota", attr(unix.NFTA_QUOTA_FLAGS, []byte{0, 0, 0, 2})), rule("c", "dynset"))
	f.Fuzz(func(t *testing.T, a, b, c []byte) {
		var rules Ruleset
		for _, record := range [][]byte{a, b, c} {
			var r Request
			if r.Parse(record) != nil {
				return
			}
			if i := slices.IndexFunc(parts, func(p part) bool { return p.put == r.Type }); i >= 0 {
				r = parts[i].request(r.Body)
			}
			rules = append(rules, r)
		}
		rules.Transit()
		rules.Obstacles()
		if ordered := innermostFirst(rules); len(ordered) > len(rules) {
			t.Errorf("%d requests became %d", len(rules), len(ordered))
		}
	})
}
