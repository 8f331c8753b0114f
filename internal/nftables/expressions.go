package nftables

import (
	"encoding/binary"
	"iter"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/rtnl"
)

// expressions yields the name and data of each in a rule's list.
func expressions(list []byte) iter.Seq2[string, rtnl.Value] {
	return func(yield func(string, rtnl.Value) bool) {
		for _, e := range rtnl.Attrs(list) {
			if !yield(rtnl.Find(e, unix.NFTA_EXPR_NAME).String(), rtnl.Find(e, unix.NFTA_EXPR_DATA)) {
				return
			}
		}
	}
}

func acceptableExpressions(list []byte) (out []byte) {
	for name, data := range expressions(list) {
		e := rtnl.AppendString(nil, unix.NFTA_EXPR_NAME, name)
		if data != nil {
			e = rtnl.AppendAttr(e, unix.NFTA_EXPR_DATA, acceptable(name, data))
		}
		out = rtnl.AppendAttr(out, unix.NFTA_LIST_ELEM, e)
	}
	return out
}

// acceptable removes what the kernel says of an expression but will not be told.
func acceptable(name string, data []byte) (out []byte) {
	if name != "exthdr" && name != "dynset" && name != "quota" {
		return data
	}
	for t, v := range rtnl.Attrs(data) {
		switch {
		case name == "exthdr" && t == unix.NFTA_EXTHDR_FLAGS && rtnl.Find(data, unix.NFTA_EXTHDR_DREG) == nil:
			continue
		case name == "dynset" && t == unix.NFTA_DYNSET_TIMEOUT && slices.Equal(v, make([]byte, 8)):
			continue
		case name == "quota" && t == unix.NFTA_QUOTA_FLAGS:
			v = binary.BigEndian.AppendUint32(nil, number(v)&^unix.NFT_QUOTA_F_DEPLETED)
		}
		out = rtnl.AppendAttr(out, t, v)
	}
	return out
}
