package standin

import (
	"fmt"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

const (
	maxFrame = 1 << 16
	tcpStart = 256 // enough for the headers and an OPEN's hold time
)

// filterProgram keeps all but hellos in the kernel, so that a flood of routing
// updates never wakes the stand-in. X holds the length of the IP header.
var filterProgram = []line{
	do(bpf.LoadExtension{Num: bpf.ExtVLANTagPresent}),
	dropUnless(0),
	do(bpf.LoadAbsolute{Off: 12, Size: 2}),
	when(unix.ETH_P_ARP, "keep"),
	when(unix.ETH_P_IP, "ipv4"),
	when(unix.ETH_P_IPV6, "ipv6"),
	when(etherTypeJumboLLC, "llc"),
	jump(bpf.JumpGreaterThan, maxLLCLength, "drop"),

	label("llc"),
	do(bpf.LoadAbsolute{Off: ethernetSize, Size: 4}),
	dropUnless(isisPrefix),
	do(bpf.LoadAbsolute{Off: ethernetSize + 3 + 4, Size: 1}),
	do(bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: 0x1f}),
	when(isisLevel1Hello, "keep"),
	when(isisLevel2Hello, "keep"),
	when(isisPointToPointHello, "keep"),
	do(bpf.RetConstant{}),

	label("ipv4"),
	do(bpf.LoadAbsolute{Off: ethernetSize + 6, Size: 2}),
	jump(bpf.JumpBitsSet, ipv4Fragment, "drop"),
	do(bpf.LoadMemShift{Off: ethernetSize}),
	do(bpf.LoadAbsolute{Off: ethernetSize + 9, Size: 1}),
	jump(bpf.JumpGreaterOrEqual, 0, "transport"),

	label("ipv6"),
	do(bpf.LoadConstant{Dst: bpf.RegX, Val: ipv6Size}),
	do(bpf.LoadAbsolute{Off: ethernetSize + 6, Size: 1}),

	label("transport"),
	when(unix.IPPROTO_TCP, "tcp"),
	when(unix.IPPROTO_UDP, "udp"),
	when(protoOSPF, "ospf"),
	when(unix.IPPROTO_ICMPV6, "icmpv6"),
	when(protoVRRP, "keep"),
	dropUnless(unix.IPPROTO_PIM),
	do(bpf.LoadIndirect{Off: ethernetSize, Size: 1}),
	when(pimHello, "keep"),
	do(bpf.RetConstant{}),

	label("ospf"),
	do(bpf.LoadIndirect{Off: ethernetSize + 1, Size: 1}),
	when(ospfHello, "keep"),
	do(bpf.RetConstant{}),

	label("icmpv6"),
	do(bpf.LoadIndirect{Off: ethernetSize, Size: 1}),
	when(neighbourSolicitation, "keep"),
	do(bpf.RetConstant{}),

	label("udp"),
	do(bpf.LoadIndirect{Off: ethernetSize + 2, Size: 2}),
	when(portBFD, "keep"),
	when(portBFDMultihop, "keep"),
	when(portBFDEcho, "keep"),
	when(portLDP, "keep"),
	when(portRIP, "keep"),
	when(portRIPng, "keep"),
	when(portBabel, "keep"),
	do(bpf.RetConstant{}),

	label("tcp"),
	do(bpf.LoadIndirect{Off: ethernetSize, Size: 2}),
	when(portBGP, "bgp"),
	do(bpf.LoadIndirect{Off: ethernetSize + 2, Size: 2}),
	dropUnless(portBGP),
	label("bgp"),
	do(bpf.LoadIndirect{Off: ethernetSize + 13, Size: 1}),
	jump(bpf.JumpBitsSet, tcpFIN|tcpRST, "start"),
	do(bpf.LoadIndirect{Off: ethernetSize + 12, Size: 1}),
	do(bpf.ALUOpConstant{Op: bpf.ALUOpShiftRight, Val: 4}),
	do(bpf.ALUOpConstant{Op: bpf.ALUOpShiftLeft, Val: 2}),
	do(bpf.ALUOpX{Op: bpf.ALUOpAdd}),
	do(bpf.TAX{}),
	do(bpf.LoadIndirect{Off: ethernetSize, Size: 4}),
	dropUnless(0xffffffff),
	do(bpf.LoadIndirect{Off: ethernetSize + 18, Size: 2}),
	dropUnless(bgpOpenVersion4),

	label("start"),
	do(bpf.RetConstant{Val: tcpStart}),
	label("keep"),
	do(bpf.RetConstant{Val: maxFrame}),
	label("drop"),
	do(bpf.RetConstant{}),
}

// line is an instruction, a jump to a label, or a label alone.
type line struct {
	instruction bpf.Instruction
	label       string
}

func do(i bpf.Instruction) line     { return line{instruction: i} }
func label(name string) line        { return line{label: name} }
func when(v uint32, to string) line { return jump(bpf.JumpEqual, v, to) }
func dropUnless(v uint32) line      { return jump(bpf.JumpNotEqual, v, "drop") }

func jump(test bpf.JumpTest, v uint32, to string) line {
	return line{bpf.JumpIf{Cond: test, Val: v}, to}
}

func assemble(program []line) ([]unix.SockFilter, error) {
	var code []line
	labels := map[string]int{}
	for _, l := range program {
		if l.instruction == nil {
			labels[l.label] = len(code)
		} else {
			code = append(code, l)
		}
	}
	filter := make([]unix.SockFilter, len(code))
	for i, l := range code {
		if j, ok := l.instruction.(bpf.JumpIf); ok {
			skip := labels[l.label] - i - 1
			if skip < 0 || skip > 255 {
				return nil, fmt.Errorf("socket filter: label %q is out of reach", l.label)
			}
			j.SkipTrue = uint8(skip)
			l.instruction = j
		}
		raw, err := l.instruction.Assemble()
		if err != nil {
			return nil, fmt.Errorf("socket filter: %w", err)
		}
		filter[i] = unix.SockFilter{Code: raw.Op, Jt: raw.Jt, Jf: raw.Jf, K: raw.K}
	}
	return filter, nil
}
