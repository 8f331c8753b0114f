// Package nftables copies a namespace's ruleset as the kernel describes it, so
// that it need not understand the rules, and says what they imply for a router.
package nftables

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/rtnl"
)

const (
	// Every message starts with a family, a version and a resource id.
	headerSize = 4
	subsystem  = unix.NFNL_SUBSYS_NFTABLES << 8

	// Package unix lacks these.
	attrTableUserdata, attrChainFlags, attrChainUserdata, attrObjectUserdata = 6, 10, 12, 8
	attrSetExpression, attrSetExpressions                                    = 17, 18
	msgNewFlowtable, msgGetFlowtable                                         = 22, 23
)

// A Request makes one table, chain, object, set, batch of elements, rule or
// tracked connection.
type Request struct {
	// One of the NFT_MSG_NEW types, or the whole type of a connection's message.
	Type uint32
	Body []byte
}

// Parse fills r from what Append made. Body points into b.
func (r *Request) Parse(b []byte) error {
	if len(b) < 4+headerSize {
		return rtnl.ErrMalformed
	}
	r.Type, r.Body = binary.NativeEndian.Uint32(b), b[4:]
	if !slices.ContainsFunc(parts, func(p part) bool { return p.put == r.Type }) && r.Type != unix.NFT_MSG_NEWSETELEM && r.Type != newConnection {
		return rtnl.ErrMalformed
	}
	return nil
}

// Append appends r's type and body.
func (r *Request) Append(b []byte) []byte {
	return append(binary.NativeEndian.AppendUint32(b, r.Type), r.Body...)
}

func (r *Request) attr(typ uint16) rtnl.Value { return rtnl.Find(r.Body[headerSize:], typ) }

// A Ruleset is the requests that make it, each after those that it depends on.
type Ruleset []Request

// A part is one kind of thing in a ruleset.
type part struct {
	get, put uint32
	noun     string
	// name is the attribute that names it or, for a rule, its chain. The first
	// attribute of each names its table.
	name uint16
	// keep is what a request may say. The rest, such as handles, is the kernel's.
	keep []uint16
}

var parts = []part{
	{unix.NFT_MSG_GETTABLE, unix.NFT_MSG_NEWTABLE, "", 0, []uint16{unix.NFTA_TABLE_NAME, unix.NFTA_TABLE_FLAGS, attrTableUserdata}},
	{unix.NFT_MSG_GETCHAIN, unix.NFT_MSG_NEWCHAIN, "chain", unix.NFTA_CHAIN_NAME, []uint16{
		unix.NFTA_CHAIN_TABLE, unix.NFTA_CHAIN_NAME, unix.NFTA_CHAIN_HOOK, unix.NFTA_CHAIN_POLICY, unix.NFTA_CHAIN_TYPE,
		unix.NFTA_CHAIN_COUNTERS, attrChainFlags, attrChainUserdata,
	}},
	{unix.NFT_MSG_GETOBJ, unix.NFT_MSG_NEWOBJ, "object", unix.NFTA_OBJ_NAME, []uint16{
		unix.NFTA_OBJ_TABLE, unix.NFTA_OBJ_NAME, unix.NFTA_OBJ_TYPE, unix.NFTA_OBJ_DATA, attrObjectUserdata,
	}},
	{msgGetFlowtable, msgNewFlowtable, "flowtable", 2, []uint16{1, 2, 3, 7}},
	{unix.NFT_MSG_GETSET, unix.NFT_MSG_NEWSET, "set", unix.NFTA_SET_NAME, []uint16{
		unix.NFTA_SET_TABLE, unix.NFTA_SET_NAME, unix.NFTA_SET_FLAGS, unix.NFTA_SET_KEY_TYPE, unix.NFTA_SET_KEY_LEN,
		unix.NFTA_SET_DATA_TYPE, unix.NFTA_SET_DATA_LEN, unix.NFTA_SET_POLICY, unix.NFTA_SET_DESC, unix.NFTA_SET_TIMEOUT,
		unix.NFTA_SET_GC_INTERVAL, unix.NFTA_SET_USERDATA, unix.NFTA_SET_OBJ_TYPE, attrSetExpression, attrSetExpressions,
	}},
	{unix.NFT_MSG_GETRULE, unix.NFT_MSG_NEWRULE, "a rule of chain", unix.NFTA_RULE_CHAIN, []uint16{
		unix.NFTA_RULE_TABLE, unix.NFTA_RULE_CHAIN, unix.NFTA_RULE_EXPRESSIONS, unix.NFTA_RULE_USERDATA,
	}},
}

var familyNames = map[uint8]string{
	unix.NFPROTO_INET: "inet", unix.NFPROTO_IPV4: "ip", unix.NFPROTO_IPV6: "ip6",
	unix.NFPROTO_ARP: "arp", unix.NFPROTO_BRIDGE: "bridge", unix.NFPROTO_NETDEV: "netdev",
}

func (r *Request) table() string { return familyNames[r.Body[0]] + " " + r.attr(1).String() }

// String names what r makes, as nft(8) would.
func (r *Request) String() string {
	if r.Type == unix.NFT_MSG_NEWSETELEM {
		return fmt.Sprintf("elements of set %s %s", r.table(), r.attr(unix.NFTA_SET_ELEM_LIST_SET))
	}
	for _, p := range parts[1:] {
		if p.put == r.Type {
			return fmt.Sprintf("%s %s %s", p.noun, r.table(), r.attr(p.name))
		}
	}
	return "table " + r.table()
}

// Generation counts the changes to the ruleset. It is zero if the kernel has no
// nftables. conn is of NETLINK_NETFILTER, here and below.
func Generation(conn *rtnl.Conn) (uint32, error) {
	body, err := conn.Get(subsystem|unix.NFT_MSG_GETGEN, make([]byte, headerSize))
	if errors.Is(err, unix.EINVAL) || errors.Is(err, unix.EOPNOTSUPP) {
		return 0, nil
	}
	if err != nil || len(body) < headerSize {
		return 0, err
	}
	return number(rtnl.Find(body[headerSize:], unix.NFTA_GEN_ID)), nil
}

// number reads one in the network's byte order, as all of nftables' are.
func number(v rtnl.Value) uint32 {
	if len(v) != 4 {
		return 0
	}
	return binary.BigEndian.Uint32(v)
}

// Read returns the ruleset with its counters as they are now, and its
// generation. If it changes meanwhile, the error is [rtnl.ErrInterrupted].
func Read(conn *rtnl.Conn) (Ruleset, uint32, error) {
	before, err := Generation(conn)
	if err != nil || before == 0 {
		return nil, 0, err
	}
	rules, err := read(conn)
	if after, _ := Generation(conn); after != before {
		return nil, 0, rtnl.ErrInterrupted
	}
	return rules, before, err
}

func read(conn *rtnl.Conn) (rules Ruleset, err error) {
	for i, p := range parts {
		if i > 0 && len(rules) == 0 {
			break
		}
		bodies, err := conn.List(uint16(subsystem|p.get), make([]byte, headerSize))
		if err != nil {
			return nil, err
		}
		for _, body := range bodies {
			if len(body) < headerSize {
				return nil, rtnl.ErrMalformed
			}
			request := p.request(body)
			rules = append(rules, request)
			if p.put == unix.NFT_MSG_NEWSET {
				elements, err := readElements(conn, request)
				if err != nil {
					return nil, err
				}
				rules = append(rules, elements...)
			}
		}
	}
	return innermostFirst(rules), nil
}

// request turns what the kernel says of a thing into the request that makes it.
func (p part) request(dumped []byte) Request {
	body := []byte{dumped[0], 0, 0, 0}
	for t, v := range rtnl.Attrs(dumped[headerSize:]) {
		switch {
		case !slices.Contains(p.keep, t):
			continue
		case p.put == unix.NFT_MSG_NEWRULE && t == unix.NFTA_RULE_EXPRESSIONS:
			v = acceptableExpressions(v)
		case p.put == unix.NFT_MSG_NEWOBJ && t == unix.NFTA_OBJ_DATA && number(rtnl.Find(dumped[headerSize:], unix.NFTA_OBJ_TYPE)) == unix.NFT_OBJECT_QUOTA:
			v = acceptable("quota", v)
		}
		body = rtnl.AppendAttr(body, t, v)
	}
	if p.put == unix.NFT_MSG_NEWSET {
		// Nothing refers to it, but the kernel insists on one.
		body = rtnl.AppendUint32(body, unix.NFTA_SET_ID, 0)
	}
	return Request{p.put, body}
}

func readElements(conn *rtnl.Conn, set Request) ([]Request, error) {
	names := []byte{set.Body[0], 0, 0, 0}
	names = rtnl.AppendAttr(names, unix.NFTA_SET_ELEM_LIST_TABLE, set.attr(unix.NFTA_SET_TABLE))
	names = rtnl.AppendAttr(names, unix.NFTA_SET_ELEM_LIST_SET, set.attr(unix.NFTA_SET_NAME))
	bodies, err := conn.List(subsystem|unix.NFT_MSG_GETSETELEM, names)
	// The kernel lists plain intervals from the highest down, and takes the end
	// of one only after its start.
	const concatenated = 0x80
	backwards := number(set.attr(unix.NFTA_SET_FLAGS))&(unix.NFT_SET_INTERVAL|concatenated) == unix.NFT_SET_INTERVAL
	if backwards {
		slices.Reverse(bodies)
	}
	var requests []Request
	for _, body := range bodies {
		var elements [][]byte
		for t, element := range rtnl.Attrs(rtnl.Find(body[min(headerSize, len(body)):], unix.NFTA_SET_ELEM_LIST_ELEMENTS)) {
			elements = append(elements, rtnl.AppendAttr(nil, t, element))
		}
		if backwards {
			slices.Reverse(elements)
		}
		if len(elements) > 0 {
			body := rtnl.AppendAttr(slices.Clone(names), unix.NFTA_SET_ELEM_LIST_ELEMENTS, slices.Concat(elements...))
			requests = append(requests, Request{unix.NFT_MSG_NEWSETELEM, body})
		}
	}
	return requests, err
}

// Write replaces the namespace's ruleset, at once or not at all, and then its
// connections.
func (rules Ruleset) Write(conn *rtnl.Conn) error {
	bracket := binary.BigEndian.AppendUint16([]byte{0, 0}, unix.NFNL_SUBSYS_NFTABLES)
	batch := []rtnl.Message{
		{Type: unix.NFNL_MSG_BATCH_BEGIN, Body: bracket},
		{Type: subsystem | unix.NFT_MSG_DELTABLE, Body: make([]byte, headerSize)},
	}
	for _, r := range rules {
		if r.Type != newConnection {
			batch = append(batch, rtnl.Message{Type: uint16(subsystem | r.Type), Flags: unix.NLM_F_CREATE | unix.NLM_F_APPEND, Body: r.Body})
		}
	}
	err := conn.Transact(append(batch, rtnl.Message{Type: unix.NFNL_MSG_BATCH_END, Body: bracket}))
	if refusal, ok := errors.AsType[*rtnl.Error](err); ok && refusal.Request.Type&^0xff == subsystem && len(refusal.Request.Body) > headerSize {
		return fmt.Errorf("%s: %w", &Request{uint32(refusal.Request.Type & 0xff), refusal.Request.Body}, err)
	}
	if err != nil {
		return err
	}
	return rules.writeConnections(conn)
}
